// TypeDoc and VitePress each store the choice of light or dark under a key of their own. The manual's is the one that counts.
{
  const key = 'vitepress-theme-appearance';
  localStorage.setItem('tsd-theme', (localStorage.getItem(key) ?? 'auto').replace('auto', 'os'));
  addEventListener('change', ({ target }) => {
    if (target.id === 'tsd-theme') localStorage.setItem(key, target.value.replace('os', 'auto'));
  });
}
