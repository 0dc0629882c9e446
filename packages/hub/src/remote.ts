// Tells a model id from a URL.
import { InputError } from '@langevin/config';
import type { Caches } from './cache.js';
import { Client, type Network } from './client.js';
import type { Folder } from './folder.js';
import { HubFolder } from './hub-folder.js';
import type { LoadOptions } from './options.js';
import { urlFolder } from './url-folder.js';

const HUB = 'https://huggingface.co';
export const isUrl = (source: string): boolean => /^https?:\/\//i.test(source);
export const isModelId = (source: string): boolean => /^\w[\w.-]*\/\w[\w.-]*$/.test(source);

function baseOf(source: string): URL {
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

/** The network's token and its offline mode hold for the endpoint's origin alone. */
export function remoteFolder(source: string, options: LoadOptions, caches: Caches, network: Network): Folder {
  const { endpoint = HUB, revision } = options;
  const hub = `${endpoint.replace(/\/+$/, '')}/`;
  const clientOf = (name: string, { origin }: URL): Client => {
    const isHub = origin === new URL(hub).origin;
    const token = (options.token ?? (isHub ? network.token : undefined))?.trim();
    return new Client(name, origin, { ...network, token, offline: isHub && network.offline }, options);
  };
  const id = source.startsWith(hub) ? source.slice(hub.length).replace(/\/$/, '') : source;
  // On the real hub a model's page is its id. Under another endpoint the same shape of URL may be a plain folder.
  if (isModelId(id) && (id === source || endpoint === HUB))
    return new HubFolder(id, hub + id, revision ?? 'main', clientOf(id, new URL(hub)), caches);
  if (revision !== undefined) throw new InputError('revision has an effect only on a model id.');
  const base = baseOf(source);
  return urlFolder(base, clientOf(base.origin + base.pathname.slice(0, -1), base), caches.urls);
}
