import { InputError } from '@langevin/config';
import type { UrlCache } from './cache.js';
import type { Client, Head } from './client.js';
import type { Folder } from './folder.js';

export const urlOf = (base: URL, path: string): string =>
  new URL(path.split('/').map(encodeURIComponent).join('/') + base.search, base).href;

/** Files under a URL. A cached one stands unless the server says that it has changed. */
export function urlFolder(base: URL, client: Client, cache: UrlCache, reachable = true): Folder {
  const ask = (url: string, path: string): Promise<Head | undefined> =>
    client.head(url, path, 0).catch((error) => {
      if (!(error instanceof InputError)) throw error;
      // Or else each file would wait out its own timeout.
      reachable = client.answered;
      return undefined;
    });
  return {
    name: client.name,
    async read(path) {
      client.options.signal?.throwIfAborted();
      const url = urlOf(base, path);
      const cached = await cache.get(url);
      if (cached) {
        const head = reachable ? await ask(url, path) : undefined;
        if (head && !head.found) return undefined;
        if (!head || (cached.open && head.version === cached.version)) return cached.open?.();
      }
      const source = await cache.put(url, (part) => client.download(url, path, part));
      if (!source && !cached?.open) await cache.putMissing(url);
      return source ?? cached?.open?.();
    },
  };
}
