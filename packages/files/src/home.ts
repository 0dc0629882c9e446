// A path under the home folder is stored and shown from ~, so that it does not give away the user's name.
import { homedir } from 'node:os';
import { dirname, sep } from 'node:path';

/** `text` with ~ for the home folder at the start of each path in it. */
export function shortenHome(text: string): string {
  const home = homedir().replace(/[\\/]+$/, '');
  // A container's user may have the root as a home, or none.
  if (!home || dirname(home + sep) === home + sep) return text;
  const literal = home.replace(/[^\w]/g, '\\$&');
  return text.replace(new RegExp(`(?<=^|[\\s"'(]|file://)${literal}(?=$|[\\\\/])`, 'g'), '~');
}

export const expandHome = (path: string): string => path.replace(/^~(?=$|[\\/])/, homedir);
