import { withBase } from 'vitepress';

/** Installs the service worker, and loads the page again through it unless the visitor has begun to use it. */
export function isolatePage(): void {
  const { serviceWorker, userActivation } = navigator;
  if (crossOriginIsolated || !serviceWorker) return;
  serviceWorker.addEventListener('controllerchange', () => {
    if (!userActivation?.hasBeenActive) location.reload();
  });
  // Where service workers are forbidden, the site works on one thread, and says so.
  serviceWorker.register(withBase('/service-worker.js')).catch(() => {});
}
