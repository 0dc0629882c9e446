import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';

const files = String(execFileSync('git', ['ls-files', '--cached', '--others', '--exclude-standard', '*.md']))
  .trim()
  .split('\n');

/** Every TypeScript block in the manual and the READMEs. */
export const SNIPPETS = files.flatMap((file) =>
  [...readFileSync(file, 'utf8').matchAll(/^```ts( run)?\n(.*?)^```$/gms)].map(([, run, code], index) => ({
    file,
    name: `${file.replace(/\W/g, '-')}-${index + 1}`,
    inBrowser: run !== undefined,
    code,
  })),
);
