import { resolve } from 'node:path';
import { withoutCredentials } from '@langevin/config';
import { shortenHome } from '@langevin/files/node';

/** The last part of a path, a model id or a URL's path. It names a file to others, and tells nothing of where it was. */
export function shortName(source: string): string {
  const isUrl = /^[a-z]{2,9}:\//i.test(source);
  const path = isUrl
    ? withoutCredentials(source.replace(/\s/g, '%20')).replace(/^\w+:\/+[^/]*|[?#].*/gs, '')
    : shortenHome(resolve(source));
  return path.split(/[\\/]/).findLast(Boolean) ?? (isUrl ? 'URL' : path);
}
