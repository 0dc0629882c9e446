import type { DownloadCache } from './remote.js';

const VERSION = 'x-langevin-version';

/** The browser's Cache Storage. Where there is none, or it is full, files are only downloaded. */
export async function browserCache(): Promise<DownloadCache> {
  const store = await globalThis.caches?.open('langevin').catch(() => undefined);
  const keep = async (url: string, response: Response): Promise<void> =>
    store?.put(url, response).catch(() => undefined);
  return {
    async get(url) {
      const response = await store?.match(url);
      return (
        response && {
          version: response.headers.get(VERSION) ?? '',
          source: response.ok ? new Uint8Array(await response.arrayBuffer()) : undefined,
        }
      );
    },
    async put(url, version, chunks) {
      const parts: Uint8Array[] = [];
      for await (const chunk of chunks) parts.push(chunk);
      const blob = new Blob(parts.splice(0) as BlobPart[]);
      await keep(url, new Response(blob, { headers: { [VERSION]: version } }));
      return new Uint8Array(await blob.arrayBuffer());
    },
    putMissing: (url) => keep(url, new Response(null, { status: 404 })),
  };
}
