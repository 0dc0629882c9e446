import { InputError } from '@langevin/config';
import type { ByteSource } from '@langevin/files';
import { damaged, openWhole, type UrlCache } from '../caches/cache.js';
import type { Folder, WeightsOfPart } from '../folder.js';
import type { RemoteFolder } from './cache-fallback.js';
import type { Client, Head } from './client.js';

export const urlOf = (base: URL, path: string): string =>
  new URL(path.split('/').map(encodeURIComponent).join('/') + base.search, base).href;

/** A query may hold a secret, so the cache gets only its hash. A page that cannot hash has no cache either. */
async function cachedQuery({ search }: URL): Promise<string> {
  const digest = search && (await crypto.subtle?.digest('SHA-256', new TextEncoder().encode(search)));
  return digest
    ? `?${[...new Uint8Array(digest)].map((byte) => byte.toString(16).padStart(2, '0')).join('')}`
    : '';
}

/** Files under a URL. A cached one stands unless the server says that it has changed. */
export class UrlFolder implements RemoteFolder {
  readonly name: string;
  readonly location: string;
  readonly #query: Promise<string>;
  /** Changed files wait under these keys until the whole load has worked, so that the cache never mixes two models. */
  readonly #updates = new Map<string, string>();

  constructor(
    private readonly base: URL,
    private readonly client: Client,
    private readonly cache: UrlCache,
    private reachable = true,
  ) {
    this.name = this.location = client.name;
    this.#query = cachedQuery(base);
    // A model on the hub that is read as plain files keeps its card.
    client.notice.source ??= this;
  }

  async has(path: string): Promise<boolean> {
    return (await this.cache.get(this.#keyOf(path, await this.#query)))?.open !== undefined;
  }

  willRead(parts: readonly WeightsOfPart[]): void {
    this.client.notice.parts = parts;
  }

  sizeOf(path: string): Promise<number | undefined> {
    return this.client.sizeOf(urlOf(this.base, path), path);
  }

  async read(path: string): Promise<ByteSource | undefined> {
    this.client.options.signal?.throwIfAborted();
    const [url, query] = [urlOf(this.base, path), await this.#query];
    const download = (key: string): Promise<ByteSource | undefined> =>
      this.cache.put(key, (part) => this.client.download(url, path, part));
    const key = this.#keyOf(path, query);
    const cached = await this.cache.get(key);
    if (!cached) {
      const source = await download(key);
      if (!source) await this.cache.putMissing(key);
      return source;
    }
    const head = await this.#ask(url, path);
    if (head ? !head.found : !cached.open) return undefined;
    const own = (!head || head.version === cached.version) && (await openWhole(cached, head?.size));
    if (own) return own;

    const updateKey = this.#keyOf(path, `${query || '?'}&update`);
    const update = await this.cache.get(updateKey);
    const source =
      (head && update?.version === head.version && (await openWhole(update, head.size))) ||
      (await download(updateKey));
    if (source) this.#updates.set(updateKey, key);
    return source;
  }

  async recordSuccess(): Promise<void> {
    for (const [from, to] of this.#updates) await this.cache.move(from, to);
    const query = await this.#query;
    if ((await this.cache.get(this.#lastLoad))?.version !== query)
      await this.cache.put(this.#lastLoad, (part) => part.restart(query).then(() => true));
  }

  /** A checkpoint names a URL without its query, so such a URL also stands for the last load that had one. */
  async fallbacks(): Promise<Folder[]> {
    const [own, last] = [await this.#query, (await this.cache.get(this.#lastLoad))?.version];
    if (last === undefined || (own && own !== last)) return [];
    const read = async (path: string): Promise<ByteSource | undefined> => {
      const cached = await this.cache.get(this.#keyOf(path, last));
      return cached?.open && ((await cached.open()) ?? damaged(this.name, path));
    };
    return [{ name: this.name, location: this.location, read }];
  }

  /** Its version is the query of the last load that worked. */
  get #lastLoad(): string {
    return this.#keyOf('', '?last');
  }

  #keyOf(path: string, query: string): string {
    return urlOf(new URL(this.base.origin + this.base.pathname + query), path);
  }

  async #ask(url: string, path: string): Promise<Head | undefined> {
    try {
      return this.reachable ? await this.client.head(url, path, 0) : undefined;
    } catch (error) {
      // A cached file may not go with the changed ones that have been read.
      if (!(error instanceof InputError) || this.#updates.size > 0) throw error;
      // Or else each file would wait out its own timeout, and some might be newer than others.
      this.reachable = false;
      this.client.warnOfCache(error.message);
      return undefined;
    }
  }
}
