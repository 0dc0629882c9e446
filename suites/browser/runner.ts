// Runs a scenario in a fresh page, worker or Node process.
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import type { Browser } from 'playwright-core';
import { dawnEnvironment, lavapipeEnvironment } from './dawn.js';
import type * as scenarios from './scenarios.js';

type Scenarios = typeof scenarios;
export type Run = <Name extends keyof Scenarios>(
  name: Name,
  ...args: Parameters<Scenarios[Name]>
) => Promise<Awaited<ReturnType<Scenarios[Name]>>>;

const SCENARIOS = new URL('scenarios.ts', import.meta.url);
const ISOLATION = {
  'Cross-Origin-Opener-Policy': 'same-origin',
  'Cross-Origin-Embedder-Policy': 'require-corp',
};
const WORKER = `onmessage = async ({ data: [name, args] }) => {
  const scenarios = await import('/scenarios.js');
  scenarios[name](...args).then(postMessage, reportError);
};`;

let bundle: Promise<string> | undefined;

/** Built as an app would build it, with nothing marked external. */
async function bundleScenarios(): Promise<string> {
  const { outputFiles } = await build({
    entryPoints: [fileURLToPath(SCENARIOS)],
    bundle: true,
    format: 'esm',
    write: false,
  });
  return outputFiles[0].text;
}

async function serve(isolated: boolean) {
  bundle ??= bundleScenarios();
  const scripts: Record<string, string> = { '/scenarios.js': await bundle, '/worker.js': WORKER };
  const server = createServer(({ url = '' }, response) => {
    response.writeHead(200, {
      'Content-Type': scripts[url] ? 'text/javascript' : 'text/html',
      ...(isolated && ISOLATION),
    });
    response.end(scripts[url] ?? '<!doctype html><title>Langevin</title>');
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return server;
}

export function inBrowser(browser: () => Browser, { isolated = false, worker = false } = {}): Run {
  return async (name, ...args) => {
    const server = await serve(isolated);
    const page = await browser().newPage();
    try {
      await page.goto(`http://127.0.0.1:${(server.address() as AddressInfo).port}/`);
      // As text, because vitest would rewrite `import` in a function.
      return await page.evaluate(
        worker
          ? `new Promise((resolve, reject) => {
              const worker = new Worker('/worker.js', { type: 'module' });
              worker.onmessage = ({ data }) => resolve(data);
              worker.onerror = ({ message }) => reject(new Error(message));
              worker.postMessage(${JSON.stringify([name, args])});
            })`
          : `import('/scenarios.js').then((scenarios) => scenarios.${name}(...${JSON.stringify(args)}))`,
      );
    } finally {
      await page.close();
      server.close();
    }
  };
}

/** Runs a module's source in a new Node process. A crash or a hang shows as a signal in `exit`. */
export function runNode(
  source: string,
  { env = dawnEnvironment(), flags = [] as string[] } = {},
): Promise<{ exit: unknown; stdout: string; stderr: string }> {
  return new Promise((resolve) => {
    execFile(
      process.execPath,
      [...flags, '--input-type=module', '--eval', source],
      { env, cwd: new URL('.', import.meta.url), timeout: 540_000 },
      (error, stdout, stderr) => resolve({ exit: error ? (error.signal ?? error.code) : 0, stdout, stderr }),
    );
  });
}

const inNode =
  (environment: () => NodeJS.ProcessEnv): Run =>
  async (name, ...args) => {
    const { exit, stdout, stderr } = await runNode(
      `import { ${name} } from '${SCENARIOS}'; console.log(JSON.stringify(await ${name}(...${JSON.stringify(args)})));`,
      { env: environment(), flags: ['--import', 'tsx'] },
    );
    // Dawn remarks on lavapipe's very large limits.
    if (exit !== 0 || stderr.replace(/^Warning: \w+ artificially reduced.*\n/gm, ''))
      throw new Error(`${name} ended with ${exit}: ${stderr}`);
    return JSON.parse(stdout);
  };

export const onDawn = inNode(dawnEnvironment);
export const onLavapipe = inNode(lavapipeEnvironment);
