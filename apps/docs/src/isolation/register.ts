import { withBase } from 'vitepress';

/** Installs the service worker, and loads the page again through it unless the visitor has begun to work in a panel. */
export function isolatePage(): void {
  const { serviceWorker } = navigator;
  if (crossOriginIsolated || !serviceWorker) return;
  let hasBegun = false;
  for (const type of ['pointerdown', 'keydown', 'input', 'drop'])
    addEventListener(type, ({ target }) => {
      hasBegun ||= target instanceof Element && target.closest('.panel') !== null;
    });
  serviceWorker.addEventListener('controllerchange', () => hasBegun || location.reload());
  // Where service workers are forbidden, the site works on one thread, and says so.
  serviceWorker.register(withBase('/service-worker.js')).catch(() => {});
}
