// Requests that retry, resume and time out.
import { InputError, warn } from '@langevin/config';
import type { Part } from '../caches/cache.js';
import { MAX_TEXT_BYTES } from '../folder.js';
import type { LoadOptions } from '../options.js';
import { adviceFor, explain, secondsToWait } from './http-errors.js';
import { DownloadNotice } from './notice.js';

export interface Network {
  readonly fetch: (url: string, init: RequestInit) => Promise<Response>;
  /** Not so in a browser, which hides a redirect and most headers of another origin. */
  readonly seesHeaders: boolean;
  readonly offline?: boolean;
  readonly token?: string;
  /** The longest wait for the answer to a HEAD. */
  readonly headSeconds?: number;
  /** The longest wait for more of a file. */
  readonly stallSeconds?: number;
}

/** What a server says of a file. */
export interface Head {
  readonly found: boolean;
  readonly version: string;
  readonly commit?: string;
  readonly hash?: string;
  readonly size?: number;
  /** The size in a browser too, where it may be that of the compressed file. */
  readonly roughSize?: number;
}

const RETRIES = 5;
/** A server that has never answered is more likely out of reach than busy. */
const RETRIES_UNANSWERED = 2;
const FIRST_PAUSE_SECONDS = 0.5;
/** The hub counts requests in windows of five minutes. */
const LONGEST_PAUSE_SECONDS = 600;
/** A longer wait is not worth it while the cache has an earlier commit. */
const LONGEST_PAUSE_WITH_CACHE_SECONDS = 10;
const MAX_FILE_BYTES = 2 ** 36;
const TRANSIENT_STATUSES = [408, 429, 500, 502, 503, 504];
const MAX_REDIRECTS = 10;

export const isCommit = (revision: string): boolean => /^[0-9a-f]{40}$/.test(revision);

/** A failure that another attempt may not meet. */
class Transient extends Error {
  constructor(
    message: string,
    readonly pauseSeconds?: number,
  ) {
    super(message);
  }
}

/** Waits for one step of a request, and ends the request if that takes too long. */
type Within = <T>(step: (signal: AbortSignal) => Promise<T>) => Promise<T>;

function causeOf(error: Error & { code?: string }): string {
  return (error.cause instanceof Error && causeOf(error.cause)) || error.message || (error.code ?? '');
}

const versionOf = (headers: Headers): string =>
  headers.get('etag')?.replace(/^W\//, '') ?? headers.get('last-modified') ?? '';

function numberIn(headers: Headers, name: string): number | undefined {
  const text = headers.get(name) ?? '';
  return /^\d+$/.test(text) ? Number(text) : undefined;
}

const lengthOf = (headers: Headers): number | undefined =>
  headers.has('content-encoding') ? undefined : numberIn(headers, 'content-length');

function describe({ status, ok, headers }: Response, seesHeaders: boolean): Head {
  const commit = headers.get('x-repo-commit') ?? '';
  // Only the hub's own ETag is a hash. That of a storage server may look like one.
  const etag = headers.get('x-linked-etag') ?? (commit && headers.get('etag'));
  const size = numberIn(headers, 'x-linked-size') ?? (ok ? lengthOf(headers) : undefined);
  return {
    found: status !== 404,
    version: versionOf(headers),
    commit: isCommit(commit) ? commit : undefined,
    hash: /^(?:W\/)?"?([0-9a-f]{40}|[0-9a-f]{64})"?$/.exec(etag ?? '')?.[1],
    size: seesHeaders ? size : undefined,
    roughSize: size,
  };
}

export function pause(seconds: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const end = (): void => {
      clearTimeout(timer);
      signal?.removeEventListener('abort', end);
      if (signal?.aborted) reject(signal.reason);
      else resolve();
    };
    const timer = setTimeout(end, 1000 * seconds);
    signal?.addEventListener('abort', end);
  });
}

interface Server {
  /** Stands for the folder in errors. */
  readonly name: string;
  /** As the user gave it, with any credentials. */
  readonly url: URL;
  /** Of a model on the hub. */
  readonly page?: string;
}

/** One character for each byte, as a header has them. */
const unescaped = (text: string): string =>
  text.replace(/%([0-9a-f]{2})/gi, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16)));

/** The requests of one load. Credentials go to `origin` alone: fetch drops them on a redirect to any other. */
export class Client {
  readonly name: string;
  readonly origin: string;
  readonly notice = new DownloadNotice();
  /** Whether the cache has a commit to fall back on. */
  hasFallback = false;
  /** Whether a request failed only because it did not wait for a busy server. */
  hasDeclinedToWait = false;
  /** Whether the server has answered at all, if only with an error. */
  #answered = false;
  #authorization?: string;
  readonly #secrets: string[];

  constructor(
    private readonly server: Server,
    readonly network: Network,
    readonly options: Pick<LoadOptions, 'signal' | 'onProgress'>,
  ) {
    // fetch would refuse it too, but would print it.
    if (/[^ -~]/.test(network.token ?? ''))
      throw new InputError('The token has a line break or a character that is not ASCII.');
    const { origin, username, password, searchParams } = server.url;
    [this.name, this.origin] = [server.name, origin];
    // fetch refuses a URL that has a user.
    const login = username || password ? btoa(unescaped(`${username}:${password}`)) : undefined;
    if (login || network.token) this.#authorization = login ? `Basic ${login}` : `Bearer ${network.token}`;
    const secrets = [login, network.token, unescaped(password || username)];
    // A short value, as in ?v=1, is no secret, and would match anywhere.
    searchParams.forEach(
      (value) => void (value.length > 3 && secrets.push(value, encodeURIComponent(value))),
    );
    this.#secrets = secrets.filter((secret): secret is string => Boolean(secret));
  }

  warnOfCache(reason: string): void {
    if (!this.network.offline) warn(`${reason} The cached files are used.`);
  }

  head(url: string, path: string, retries?: number): Promise<Head> {
    const { seesHeaders, headSeconds = 10 } = this.network;
    const attempt = async (within: Within): Promise<Head> => {
      let [at, commit]: [string, string?] = [url];
      for (let hops = 0; hops <= MAX_REDIRECTS; hops++) {
        const response = await this.#send(within, at, 'HEAD');
        const head = describe(response, seesHeaders);
        commit ??= head.commit;
        const location = response.status >= 300 && response.status < 400 && response.headers.get('location');
        if (!location) this.#check(response, path);
        // The hub describes a large file in the redirect to its storage.
        if (!location || response.headers.has('x-linked-etag')) return { ...head, commit };
        if (!URL.canParse(location, at)) throw this.#failure(path, 'it redirects to no valid URL');
        at = new URL(location, at).href;
      }
      throw this.#failure(path, 'it redirects without end');
    };
    return this.#retry(path, headSeconds, attempt, { retries });
  }

  /** Nothing if there is no such file, and 0 if the server does not say. */
  async sizeOf(url: string, path: string): Promise<number | undefined> {
    const { found, roughSize = 0 } = await this.head(url, path, 0);
    return found ? roughSize : undefined;
  }

  /** Completes `part`, or gives false if there is no such file. `pinned` describes a file that cannot change. */
  download(url: string, path: string, part: Part, pinned?: Head): Promise<boolean> {
    const { signal, onProgress } = this.options;
    const limit = /\.(json|txt)$/.test(path) ? MAX_TEXT_BYTES : MAX_FILE_BYTES;
    const expectWithinLimit = async (size = 0): Promise<void> => {
      if (size <= limit) return;
      await part.restart('');
      throw this.#failure(path, `it is over the limit of ${limit} bytes`);
    };
    const giveNotice = async (total = 0): Promise<void> => {
      if (total <= limit) await this.notice.before(path, total - part.length);
    };
    const attempt = async (within: Within): Promise<boolean> => {
      if (part.length > 0 && part.length === pinned?.size) return true;
      await giveNotice(pinned?.roughSize);
      const from = pinned || part.version ? part.length : 0;
      const response = await this.#send(within, url, 'GET', from);
      const { status, headers } = response;
      const version = pinned ? '' : versionOf(headers);
      const range = /^bytes (\d+)-\d+\/(\d+)?/.exec(headers.get('content-range') ?? '');
      const fits = Number(range?.[1] ?? from) === from && version === part.version;
      if (from > 0 && (status === 416 || (status === 206 && !fits))) {
        await part.restart('');
        throw new Transient('the server sent another range than was asked for', 0);
      }
      this.#check(response, path);
      if (status === 404) return false;
      // The server of a single-page app answers with its page where it has no file.
      if (!pinned && headers.get('content-type')?.startsWith('text/html')) return false;
      if (status !== 206 || from === 0) await part.restart(version);

      const length = lengthOf(headers);
      const total = pinned?.size ?? (Number(range?.[2]) || (length && part.length + length) || undefined);
      await expectWithinLimit(total);
      await giveNotice(total);
      const reader = response.body?.getReader();
      while (reader) {
        const { value } = await within(() => reader.read());
        if (!value) break;
        if (part.length + value.length > (pinned?.size ?? Infinity)) {
          await part.restart('');
          throw this.#failure(path, `it is longer than the ${total} bytes that the hub lists`);
        }
        await expectWithinLimit(part.length + value.length);
        await part.append(value);
        onProgress?.({ file: path, loaded: part.length, total });
        signal?.throwIfAborted();
      }
      if (this.network.seesHeaders && part.length < (total ?? 0))
        throw new Transient(`it ended after ${part.length} of its ${total} bytes`);
      return true;
    };
    return this.#retry(path, this.network.stallSeconds ?? 30, attempt, { progress: () => part.length });
  }

  async #send(within: Within, url: string, method: 'GET' | 'HEAD', from = 0): Promise<Response> {
    const { fetch, seesHeaders } = this.network;
    const redirect = seesHeaders && method === 'HEAD' ? 'manual' : 'follow';
    const send = (authorization?: string): Promise<Response> => {
      const headers = {
        ...(authorization && { authorization }),
        ...(seesHeaders && { 'accept-encoding': 'identity' }),
        ...(from > 0 && { range: `bytes=${from}-` }),
      };
      return within((signal) => fetch(url, { method, headers, redirect, signal }));
    };
    const authorization = new URL(url).origin === this.origin ? this.#authorization : undefined;
    const response = await send(authorization);
    this.#answered = true;
    if (response.status !== 401 || !authorization?.startsWith('Bearer')) return response;
    // The hub refuses an expired token even for a public model. For a private one, that refusal is the cause.
    const anonymous = await send();
    if ([401, 403].includes(anonymous.status) || anonymous.headers.get('x-error-code') === 'RepoNotFound')
      return response;
    this.#authorization = undefined;
    warn(
      `${this.origin} refused the token (${explain(response, this.#secrets)}), so ${this.name} is loaded without it.`,
    );
    return anonymous;
  }

  /** Passes a success, and a 404 that is about the file alone. */
  #check(response: Response, path: string): void {
    const { ok, status, headers } = response;
    if (ok || (status === 404 && !/^(Repo|Revision)NotFound$/.test(headers.get('x-error-code') ?? '')))
      return;
    const cause = explain(response, this.#secrets);
    if (TRANSIENT_STATUSES.includes(status)) throw new Transient(cause, secondsToWait(response));
    throw this.#failure(path, cause + adviceFor(response, this.server.page));
  }

  #failure(path: string, cause: string): InputError {
    return new InputError(`${this.name}/${path} could not be downloaded from ${this.origin}: ${cause}.`);
  }

  /** The count of failures starts again whenever `progress` passes its best. */
  async #retry<T>(
    path: string,
    seconds: number,
    attempt: (within: Within) => Promise<T>,
    { retries, progress = () => 0 }: { retries?: number; progress?: () => number },
  ): Promise<T> {
    if (this.network.offline) throw this.#failure(path, 'HF_HUB_OFFLINE is set, and it is not in the cache');
    for (let [failures, best] = [0, progress()]; ; failures++) {
      try {
        return await this.#once(seconds, attempt);
      } catch (error) {
        if (!(error instanceof Transient)) throw error;
        if (progress() > best) [failures, best] = [0, progress()];
        if (failures >= (retries ?? (this.#answered ? RETRIES : RETRIES_UNANSWERED)))
          throw this.#failure(path, error.message);
        const wait = error.pauseSeconds ?? FIRST_PAUSE_SECONDS * 2 ** failures;
        if (wait > LONGEST_PAUSE_SECONDS)
          throw this.#failure(path, `${error.message}. Try again in ${Math.ceil(wait / 60)} minutes`);
        if (this.hasFallback && wait > LONGEST_PAUSE_WITH_CACHE_SECONDS) {
          this.hasDeclinedToWait = true;
          throw this.#failure(path, error.message);
        }
        if (error.pauseSeconds)
          warn(
            `${this.origin} is busy (${error.message}). Waiting ${wait} s, as it asks, to download ${path}.`,
          );
        await pause(wait, this.options.signal);
      }
    }
  }

  async #once<T>(seconds: number, attempt: (within: Within) => Promise<T>): Promise<T> {
    const { signal } = this.options;
    signal?.throwIfAborted();
    const request = new AbortController();
    const end = (): void => request.abort();
    const within: Within = async (step) => {
      // A longer delay would overflow, and fire at once.
      const timer = setTimeout(end, Math.min(1000 * seconds, 2 ** 31 - 1));
      try {
        return await step(request.signal);
      } catch (error) {
        signal?.throwIfAborted();
        if (error instanceof InputError) throw error;
        throw new Transient(
          request.signal.aborted
            ? `nothing came for ${seconds} s`
            : causeOf(error as Error).replace(/\.$/, ''),
        );
      } finally {
        clearTimeout(timer);
      }
    };
    signal?.addEventListener('abort', end);
    try {
      return await attempt(within);
    } finally {
      signal?.removeEventListener('abort', end);
      end();
    }
  }
}
