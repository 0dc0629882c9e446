import { getScrollOffset } from 'vitepress';

const INPUTS = ['wheel', 'pointerdown', 'keydown', 'popstate'];

/** Keeps the heading that a link named in view while editors and pictures load above it, until the visitor acts. */
export function holdHeading(): void {
  // Going back returns to a place, and not to a heading.
  if (!location.hash || history.state?.scrollPosition) return;
  const observer = new ResizeObserver(() => {
    const heading = [...document.querySelectorAll('.vp-doc [id]')].find(
      ({ id }) => `#${encodeURI(id)}` === location.hash,
    );
    if (!heading) return;
    const padding = Number.parseFloat(getComputedStyle(heading).paddingTop);
    scrollBy(0, heading.getBoundingClientRect().top + padding - getScrollOffset());
  });
  observer.observe(document.body);
  for (const type of INPUTS)
    addEventListener(type, () => observer.disconnect(), { once: true, capture: true });
}
