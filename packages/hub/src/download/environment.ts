// The variables that huggingface_hub reads, with the same meanings.
import { readFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { decodeText, InputError } from '@langevin/config';
import { expandHome, shortenHome } from '@langevin/files/node';
import type { Network } from './client.js';

const isOn = (name: string): boolean => /^(1|on|yes|true)$/i.test(process.env[name] ?? '');

const pathIn = (name: string): string | undefined => expandHome(process.env[name] ?? '') || undefined;

const hfHome = (): string =>
  pathIn('HF_HOME') ?? join(pathIn('XDG_CACHE_HOME') ?? join(homedir(), '.cache'), 'huggingface');

function secondsIn(name: string): number | undefined {
  const text = process.env[name];
  if (text && !(Number(text) > 0))
    throw new InputError(`${name} is ${JSON.stringify(text)}, which is not a positive number of seconds.`);
  return text ? Number(text) : undefined;
}

export function cacheFolders(): { urlFolder: string; hubFolder: string } {
  const own = pathIn('LANGEVIN_CACHE');
  if (own) return { urlFolder: own, hubFolder: join(own, 'hub') };
  return {
    urlFolder: join(pathIn('HF_HOME') ?? pathIn('XDG_CACHE_HOME') ?? join(homedir(), '.cache'), 'langevin'),
    hubFolder: pathIn('HF_HUB_CACHE') ?? pathIn('HUGGINGFACE_HUB_CACHE') ?? join(hfHome(), 'hub'),
  };
}

async function hubToken(): Promise<string | undefined> {
  if (isOn('HF_HUB_DISABLE_IMPLICIT_TOKEN')) return undefined;
  const saved = pathIn('HF_TOKEN_PATH') ?? join(hfHome(), 'token');
  return (
    process.env.HF_TOKEN ||
    readFile(saved).then(
      (bytes) => decodeText(bytes, shortenHome(saved)),
      () => undefined,
    )
  );
}

function proxyIn(name: string): string {
  const value = process.env[name.toLowerCase()] || process.env[name] || '';
  const url = !value || value.includes('://') ? value : `http://${value}`;
  // The value is not shown, since it may hold a password.
  if (url && !(/^https?:/i.test(url) && URL.canParse(url)))
    throw new InputError(`${name} is not the URL of an HTTP proxy, such as http://proxy:3128.`);
  return url;
}

/** Node's own fetch takes no notice of proxies. */
async function connect(): Promise<{ fetch: Network['fetch']; close?: () => Promise<void> }> {
  const [httpProxy, httpsProxy] = ['HTTP_PROXY', 'HTTPS_PROXY'].map(proxyIn);
  if (!httpProxy && !httpsProxy) return { fetch };
  // In a bundle, a CommonJS module has only its default export.
  const { default: undici } = await import('undici');
  // Many proxies allow a tunnel for HTTPS only.
  const dispatcher = new undici.EnvHttpProxyAgent({ httpProxy, httpsProxy, proxyTunnel: false });
  return {
    fetch: (url, init) =>
      undici.fetch(url, { ...(init as object), dispatcher }) as unknown as Promise<Response>,
    close: () => dispatcher.destroy(),
  };
}

export async function withNetwork<T>(use: (network: Network) => Promise<T>): Promise<T> {
  let connection: ReturnType<typeof connect> | undefined;
  try {
    return await use({
      async fetch(url, init) {
        connection ??= connect();
        return (await connection).fetch(url, init);
      },
      seesHeaders: true,
      offline: isOn('HF_HUB_OFFLINE'),
      token: await hubToken(),
      headSeconds: secondsIn('HF_HUB_ETAG_TIMEOUT'),
      stallSeconds: secondsIn('HF_HUB_DOWNLOAD_TIMEOUT'),
    });
  } finally {
    await connection?.then(({ close }) => close?.()).catch(() => undefined);
  }
}
