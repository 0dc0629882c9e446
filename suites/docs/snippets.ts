import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';

const files = String(execFileSync('git', ['ls-files', '--cached', '--others', '--exclude-standard', '*.md']))
  .trim()
  .split('\n');

/** The code blocks of each release's pages, which programs may rely on. */
export const RELEASES = files.filter((file) => file.startsWith('suites/docs/release/'));

/** The manual. */
export const PAGES = files.filter((file) => file === 'README.md' || file.startsWith('docs/'));

export const blocksIn = (file, language) =>
  [...readFileSync(file, 'utf8').matchAll(/^```(\w+)( run)?\n(.*?)^```$/gms)]
    .filter(([, found]) => found === language)
    .map(([, , run, code], index) => ({
      file,
      name: `${file.replace(/\W/g, '-')}-${index + 1}`,
      inBrowser: run !== undefined,
      code,
    }));

/** Every TypeScript block in the manual and the READMEs. */
export const SNIPPETS = files
  .filter((file) => !RELEASES.includes(file))
  .flatMap((file) => blocksIn(file, 'ts'));

/** Those of the releases that no page has any longer in the same words. */
export const RELEASED_SNIPPETS = RELEASES.flatMap((file) => blocksIn(file, 'ts')).filter(
  ({ code }, index, all) => ![...SNIPPETS, ...all.slice(0, index)].some((other) => other.code === code),
);
