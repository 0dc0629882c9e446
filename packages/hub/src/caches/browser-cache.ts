// The browser's Cache Storage. Where there is none, or it is full, files are only downloaded.
import type { ByteSource } from '@langevin/files';
import type { Caches, Part, RepoCache, UrlCache } from './cache.js';

const VERSION = 'x-langevin-version';
const LENGTH = 'x-langevin-length';
/** A browser gives no array of over 2 GB, so a file is held in pieces. */
const PIECE_BYTES = 2 ** 26;

/** Moves what arrives into blobs, which a browser may keep on disk. */
class BlobPart implements Part {
  length = 0;
  version = '';
  #blob = new Blob();
  #chunks: Uint8Array[] = [];

  async restart(version: string): Promise<void> {
    [this.length, this.version, this.#blob, this.#chunks] = [0, version, new Blob(), []];
  }

  async append(chunk: Uint8Array): Promise<void> {
    this.#chunks.push(chunk);
    this.length += chunk.length;
    if (this.length - this.#blob.size >= PIECE_BYTES) this.blob();
  }

  blob(): Blob {
    this.#blob = new Blob([this.#blob, ...(this.#chunks.splice(0) as Uint8Array<ArrayBuffer>[])]);
    return this.#blob;
  }
}

async function sourceOf(blob: Blob): Promise<ByteSource> {
  const pieces: Uint8Array[] = [];
  for (let at = 0; at < blob.size; at += PIECE_BYTES)
    pieces.push(new Uint8Array(await blob.slice(at, at + PIECE_BYTES).arrayBuffer()));
  return {
    length: blob.size,
    subarray(start, end) {
      const from = (at: number): Uint8Array =>
        pieces[Math.floor(at / PIECE_BYTES)].subarray(at % PIECE_BYTES, (at % PIECE_BYTES) + end - at);
      if (end > start && from(start).length === end - start) return from(start);
      const bytes = new Uint8Array(end - start);
      for (let at = start; at < end; at += PIECE_BYTES - (at % PIECE_BYTES)) bytes.set(from(at), at - start);
      return bytes;
    },
  };
}

const keep = async (store: Cache | undefined, url: string, response: Response): Promise<void> =>
  store?.put(url, response).catch(() => undefined);

/** A browser may lose a stored body, or some of it, and keep the entry. */
async function openIntact(response: Response): Promise<ByteSource | undefined> {
  const source = await response
    .blob()
    .then(sourceOf)
    .catch(() => undefined);
  return source?.length === Number(response.headers.get(LENGTH) ?? source?.length) ? source : undefined;
}

function urlCache(store?: Cache): UrlCache {
  return {
    async get(url) {
      const response = await store?.match(url).catch(() => undefined);
      return (
        response && {
          version: response.headers.get(VERSION) ?? '',
          open: response.ok ? () => openIntact(response) : undefined,
        }
      );
    },
    async put(url, download) {
      const part = new BlobPart();
      if (!(await download(part))) return undefined;
      const headers = { [VERSION]: part.version, [LENGTH]: String(part.length) };
      await keep(store, url, new Response(part.blob(), { headers }));
      return sourceOf(part.blob());
    },
    async putMissing(url) {
      if (!(await store?.match(url))) await keep(store, url, new Response(null, { status: 404 }));
    },
    async move(from, to) {
      const response = await store?.match(from);
      if (response) await store?.put(to, response);
      await store?.delete(from);
    },
  };
}

/** As on disk, an entry of a snapshot only names a blob, so that commits share their files. */
function repoCache(root: string, urls: UrlCache, store?: Cache): RepoCache {
  const refOf = (revision: string): string => `${root}/refs/${encodeURIComponent(revision)}`;
  const entryOf = (commit: string, path = ''): string =>
    new URL(`${root}/snapshots/${commit}/${encodeURIComponent(path)}`).href;
  const textAt = async (url: string): Promise<string | undefined> =>
    store
      ?.match(url)
      .then((response) => response?.text())
      .catch(() => undefined);
  const under = async (prefix: string): Promise<string[]> =>
    ((await store?.keys().catch(() => [])) ?? [])
      .map(({ url }) => url)
      .filter((url) => url.startsWith(prefix));
  return {
    getRef: (revision) => textAt(refOf(revision)),
    setRef: (revision, commit) => keep(store, refOf(revision), new Response(commit)),
    async unnamedCommits() {
      const named = await Promise.all((await under(refOf(''))).map(textAt));
      // The keys come in the order in which they were stored.
      const commits = (await under(`${root}/snapshots/`)).map((url) => url.split('/').at(-2) as string);
      return [...new Set(commits.reverse())].filter((commit) => !named.includes(commit));
    },
    has: async (commit) => (await under(entryOf(commit))).length > 0,
    async get(commit, path) {
      const blob = await textAt(entryOf(commit, path));
      if (!blob) return blob === undefined ? undefined : {};
      return (await urls.get(blob)) ?? { open: async () => undefined };
    },
    async put({ commit, path, hash, version }, download) {
      // A date may be the same for two files, but not for two states of one.
      const blob = `${root}/blobs/${hash ?? encodeURIComponent(`${path} ${version || commit}`)}`;
      const source = (await (await urls.get(blob))?.open?.()) ?? (await urls.put(blob, download));
      if (await store?.match(blob)) await keep(store, entryOf(commit, path), new Response(blob));
      return source;
    },
    putMissing: (commit, path) => keep(store, entryOf(commit, path), new Response('')),
  };
}

export async function browserCaches(): Promise<Caches> {
  const store = await globalThis.caches?.open('langevin').catch(() => undefined);
  const urls = urlCache(store);
  return { urls, repo: (_, url) => repoCache(url, urls, store) };
}
