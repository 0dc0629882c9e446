// Builds the site into apps/docs/dist: npm run site -- --base /PATH/
import { cpSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { build } from 'vitepress';
import { apiReference } from './api-reference.js';
import { commandReference } from './command-reference.js';
import { speedChart } from './speed-chart.js';

const fromRoot = (path: string): string => join(import.meta.dirname, '../../..', path);

const { values } = parseArgs({ options: { base: { type: 'string', default: '/' } } });
if (!/^[\w./~-]*$/.test(values.base))
  throw new Error(
    `--base is "${values.base}": expected the path that the site is served under, such as /langevin/.`,
  );
const base = `/${values.base}/`.replace(/\/+/g, '/');

const symbols = mkdtempSync(join(tmpdir(), 'langevin-'));
try {
  const pages = {
    ...(await apiReference(fromRoot('packages'), symbols, base)),
    commands: commandReference(),
  };
  mkdirSync(fromRoot('docs/reference'), { recursive: true });
  for (const [name, text] of Object.entries(pages))
    writeFileSync(fromRoot(`docs/reference/${name}.md`), `${text}\n`);
  writeFileSync(
    fromRoot('docs/images/speed.svg'),
    speedChart(readFileSync(fromRoot('docs/performance.md'), 'utf8')),
  );
  await build(fromRoot('apps/docs'), { base });
  cpSync(symbols, fromRoot('apps/docs/dist/reference/symbols'), { recursive: true });
  const ownPaths = ['', ...readdirSync(fromRoot('apps/docs/dist')).map((name) => name.split('.')[0])];
  writeFileSync(
    fromRoot('apps/docs/dist/service-worker.js'),
    `const OWN_PATHS = ${JSON.stringify(ownPaths)};\n${readFileSync(fromRoot('apps/docs/src/isolation/service-worker.js'), 'utf8')}`,
  );
} finally {
  rmSync(symbols, { recursive: true });
}
