import { spawnSync } from 'node:child_process';

/** The web page of a git remote, with no user, password or query. A folder or an SSH alias has none. */
export function pageOfRemote(remote: string): string | undefined {
  const address = remote.includes('://') ? remote : remote.replace(/^([^/]+):\/?(?=[^:]*$)/, 'ssh://$1/');
  if (!URL.canParse(address)) return undefined;
  const { protocol, host, hostname, pathname } = new URL(address);
  if (!hostname.includes('.') || protocol === 'file:') return undefined;
  const origin = protocol.startsWith('http') ? `${protocol}//${host}` : `https://${hostname}`;
  return origin + pathname.replace(/(\.git)?\/*$/, '');
}

/** The web page of `origin`, or else of the first remote. */
export function repositoryPage(): string | undefined {
  const config = (...words: string[]): string =>
    spawnSync('git', ['config', ...words], { encoding: 'utf8' }).stdout?.trim() ?? '';
  return pageOfRemote(
    config('--get', 'remote.origin.url') ||
      (config('--get-regexp', '^remote\\..*\\.url$').split(/\s/)[1] ?? ''),
  );
}

export const pageOfPath = (repository: string, path: string): string => `${repository}/tree/HEAD/${path}`;

/** By their titles, or none if there is no repository. */
export const sourceLinks = (repository?: string): Record<string, string> =>
  repository ? { Examples: pageOfPath(repository, 'examples'), Source: repository } : {};
