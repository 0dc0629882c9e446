// Tells a model id from a URL.
import { InputError } from '@langevin/config';
import type { Caches } from '../caches/cache.js';
import type { LoadOptions } from '../options.js';
import type { RemoteFolder } from './cache-fallback.js';
import { Client, type Network } from './client.js';
import { HubFolder } from './hub-folder.js';
import { UrlFolder } from './url-folder.js';

const HUB = 'https://huggingface.co';
export const isUrl = (source: string): boolean => /^https?:\/\//i.test(source);
export const isModelId = (source: string): boolean => /^\w[\w.-]*\/\w[\w.-]*$/.test(source);

/** A URL with no scheme would be shown whole in an error, so one that may hold a secret is refused unseen. */
export function refuseSchemeless(source: string): void {
  if (!isUrl(source) && /^[^/:]*:[^/\\].*@|^\w[^?]*\?.*=/.test(source))
    throw new InputError(
      'The source is no folder, and looks like a URL without its start. Put https:// or http:// before it.',
    );
}

function baseOf(source: string): URL {
  try {
    const url = new URL(source, globalThis.location?.href);
    url.pathname = url.pathname.replace(/\/*$/, '/');
    return url;
  } catch {
    refuseSchemeless(source);
    throw new InputError(
      `${JSON.stringify(source)} is neither a URL nor a model id such as "google/ddpm-cifar10-32".`,
    );
  }
}

function hubUrlOf(endpoint = HUB): URL {
  // The value is not shown, since it may hold a password.
  if (!isUrl(endpoint) || !URL.canParse(endpoint))
    throw new InputError(`The endpoint, or HF_ENDPOINT, is not a URL such as ${HUB}.`);
  return baseOf(endpoint);
}

/** A stray percent sign stands for itself. */
function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

const FILE_ID = /^(\w[\w.-]*\/\w[\w.-]*)\/([^?]+)$/;
const FILE_ON_HUB = /^(\w[\w.-]*\/\w[\w.-]*)\/(?:resolve|blob)\/(refs\/pr\/\d+|[^/]+)\/(.+)$/;

export const isFileId = (source: string): boolean => FILE_ID.test(source);

/** The folder that holds a remote file, as a URL or a model id, and the file's path in it. */
export function splitRemoteFile(
  source: string,
  { endpoint, revision }: LoadOptions,
): { folder: string; path: string; revision?: string } {
  const [, id, path] = FILE_ID.exec(source) ?? [];
  if (id) return { folder: id, path, revision };
  const [url, hubUrl] = [baseOf(source), hubUrlOf(endpoint)];
  const [whole, hub] = [url.origin + url.pathname.slice(0, -1), hubUrl.origin + hubUrl.pathname];
  // The link of a file's page or of its download button shares the id's cache.
  const onHub = whole.startsWith(hub) && !url.username && FILE_ON_HUB.exec(whole.slice(hub.length));
  if (onHub) return { folder: onHub[1], path: decoded(onHub[3]), revision: revision ?? decoded(onHub[2]) };
  const name = url.pathname.split('/').at(-2) as string;
  url.pathname = url.pathname.slice(0, -name.length - 1);
  return { folder: url.href, path: decoded(name), revision };
}

/** The network's token and its offline mode hold for the endpoint's origin alone. */
export function remoteFolder(
  source: string,
  options: LoadOptions,
  caches: Caches,
  network: Network,
): RemoteFolder {
  const { endpoint = HUB, revision } = options;
  const hubUrl = hubUrlOf(endpoint);
  const hub = hubUrl.origin + hubUrl.pathname;
  const clientOf = (name: string, url: URL, page?: string): Client => {
    const isHub = url.origin === hubUrl.origin;
    const token = (options.token ?? (isHub ? network.token : undefined))?.trim();
    return new Client({ name, url, page }, { ...network, token, offline: isHub && network.offline }, options);
  };
  const id = source.startsWith(hub) ? source.slice(hub.length).replace(/\/$/, '') : source;
  // On the real hub a model's page is its id. Under another endpoint the same shape of URL may be a plain folder.
  if (isModelId(id) && (id === source || endpoint === HUB))
    return new HubFolder(id, hub + id, revision ?? 'main', clientOf(id, hubUrl, hub + id), caches);
  if (revision !== undefined) throw new InputError('revision has an effect only on a model id.');
  const url = baseOf(source);
  // "user:password@host" parses as a URL whose scheme is the user.
  if (url.origin === 'null') refuseSchemeless(source);
  const base = url.origin + url.pathname;
  return new UrlFolder(new URL(base + url.search), clientOf(base.slice(0, -1), url), caches.urls);
}
