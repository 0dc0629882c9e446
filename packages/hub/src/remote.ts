// A folder behind a URL or on the hub, with any cache.
import { fields, InputError, section } from '@langevin/config';
import type { ByteSource } from '@langevin/models/safetensors';
import * as z from 'zod';
import type { Folder } from './folder.js';

export interface DownloadProgress {
  file: string;
  loaded: number;
  /** Where the server says it. */
  total?: number;
}

export interface LoadOptions {
  /** Such as `fp16`. By default the plain weights, or else 16-bit ones. */
  variant?: string;
  /** For a model id: a branch, tag or commit. By default `main`. */
  revision?: string;
  /** The hub. By default HF_ENDPOINT in Node, or else https://huggingface.co. */
  endpoint?: string;
  /** By default HF_TOKEN in Node, which is sent to the hub alone. */
  token?: string;
  /** Loads the weights frozen, and in the type in which they are stored. */
  frozen?: boolean;
  signal?: AbortSignal;
  onProgress?: (progress: DownloadProgress) => void;
}

export const loadSchema = section({
  variant: z
    .string()
    .regex(/^[\w-]+$/, 'expected a name such as "fp16".')
    .optional(),
  revision: z.string().min(1).optional(),
  endpoint: z.url().optional(),
  token: z.string().optional(),
  frozen: z.boolean().optional(),
  signal: fields.signal,
  onProgress: fields.callback<(progress: DownloadProgress) => void>(),
});

/** A `version` tells one state of a file from another. A file that was found missing is kept with no source. */
export interface DownloadCache {
  get(url: string): Promise<{ version: string; source?: ByteSource } | undefined>;
  /** Keeps the file only if all of it arrives. */
  put(url: string, version: string, chunks: AsyncIterable<Uint8Array>): Promise<ByteSource>;
  putMissing(url: string): Promise<void>;
}

export const HUB = 'https://huggingface.co';
export const isUrl = (source: string): boolean => /^https?:\/\//i.test(source);
export const isModelId = (source: string): boolean => /^\w[\w.-]*\/\w[\w.-]*$/.test(source);

function baseOf(source: string, { endpoint = HUB, revision }: LoadOptions): URL {
  const hub = `${endpoint.replace(/\/+$/, '')}/`;
  const id = source.startsWith(hub) ? source.slice(hub.length).replace(/\/$/, '') : source;
  // On the real hub a model's page is its id. Under another endpoint the same shape of URL may be a plain folder.
  if (isModelId(id) && (id === source || endpoint === HUB))
    return new URL(`${hub}${id}/resolve/${encodeURIComponent(revision ?? 'main')}/`);
  if (revision !== undefined) throw new InputError('revision has an effect only on a model id.');
  try {
    const url = new URL(source, globalThis.location?.href);
    url.pathname = url.pathname.replace(/\/*$/, '/');
    return url;
  } catch {
    throw new InputError(
      `${JSON.stringify(source)} is neither a URL nor a model id such as "google/ddpm-cifar10-32".`,
    );
  }
}

const versionOf = ({ headers }: Response): string =>
  headers.get('etag')?.replace(/^W\//, '') ?? headers.get('last-modified') ?? '';

function causeOf(error: unknown): string {
  const { message, cause } = error as Error & { cause?: Error };
  return cause?.message || message;
}

/** The answer, unless it fails, takes over five seconds or is aborted. */
async function briefly(
  ask: (signal: AbortSignal) => Promise<Response>,
  signal?: AbortSignal,
): Promise<Response | undefined> {
  const controller = new AbortController();
  const stop = (): void => controller.abort();
  const timer = setTimeout(stop, 5000);
  signal?.addEventListener('abort', stop);
  const response = await ask(controller.signal).catch(() => undefined);
  clearTimeout(timer);
  signal?.removeEventListener('abort', stop);
  return response;
}

async function* chunksOf(
  response: Response,
  file: string,
  { signal, onProgress }: LoadOptions,
): AsyncGenerator<Uint8Array> {
  const { headers, body } = response;
  const total = headers.has('content-encoding')
    ? undefined
    : Number(headers.get('content-length')) || undefined;
  const reader = body?.getReader();
  let loaded = 0;
  while (reader) {
    const { value } = await reader.read().catch((error) => {
      signal?.throwIfAborted();
      throw new InputError(
        `The download of ${file} broke off after ${loaded} bytes: ${causeOf(error)}. Nothing was kept, so try again.`,
      );
    });
    if (!value) return;
    loaded += value.length;
    yield value;
    onProgress?.({ file, loaded, total });
    signal?.throwIfAborted();
  }
}

/** `hubToken` goes to the endpoint's origin alone. fetch drops a token on a redirect to any other. */
export function remoteFolder(
  source: string,
  options: LoadOptions,
  cache: DownloadCache,
  hubToken?: string,
): Folder {
  const base = baseOf(source, options);
  const name = isModelId(source) ? source : `${base.origin}${base.pathname.slice(0, -1)}`;
  const token =
    options.token ?? (base.origin === new URL(options.endpoint ?? HUB).origin ? hubToken : undefined);
  const request = (url: string, method: string, signal = options.signal): Promise<Response> =>
    fetch(url, { method, signal, headers: token ? { authorization: `Bearer ${token}` } : {} });

  return {
    name,
    async read(path) {
      options.signal?.throwIfAborted();
      const url = new URL(path + base.search, base).href;
      const cached = await cache.get(url);
      if (cached) {
        // The copy stands unless the server answers in time that the file has changed.
        const head = await briefly((signal) => request(url, 'HEAD', signal), options.signal);
        options.signal?.throwIfAborted();
        const changed = head?.ok
          ? !cached.source || versionOf(head) !== cached.version
          : head?.status === 404 && cached.source;
        if (!changed) return cached.source;
      }
      const response = await request(url, 'GET').catch((error) => {
        options.signal?.throwIfAborted();
        throw new InputError(`${name} could not be downloaded from ${base.origin}: ${causeOf(error)}.`);
      });
      if (response.ok) return cache.put(url, versionOf(response), chunksOf(response, path, options));
      await response.body?.cancel();
      if (response.status === 404) return void (await cache.putMissing(url));
      const advice = [401, 403].includes(response.status)
        ? ' It does not exist, or it is private or gated: set HF_TOKEN, or give a token.'
        : '';
      throw new InputError(`${name}/${path} could not be downloaded: HTTP ${response.status}.${advice}`);
    },
  };
}
