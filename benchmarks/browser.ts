// The playground's first picture, and training speed in Chromium beside Node: npm run bench:browser
import { execFileSync } from 'node:child_process';
import type { AddressInfo } from 'node:net';
import { availableParallelism } from 'node:os';
import { build } from 'esbuild';
import { serveSite } from '../apps/docs/scripts/server.js';
import { launchChromium } from '../suites/browser/chromium.js';
import { describeRatios, median } from './statistics.js';
import type { Job } from './timed-steps.js';
import { WORKLOADS } from './workloads.js';

const ROUNDS = 5;
const job: Job = { ...WORKLOADS.quickstart, engine: 'wasm', threads: availableParallelism(), seconds: 3 };

const { outputFiles } = await build({
  stdin: {
    contents: `import { secondsAStep } from './timed-steps.ts'; postMessage(await secondsAStep(${JSON.stringify(job)}));`,
    resolveDir: 'benchmarks',
  },
  bundle: true,
  format: 'esm',
  write: false,
});
const server = await serveSite('apps/docs/dist', 0);
const origin = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
const browser = await launchChromium({ webgpu: false });

const [firstPictures, finished, ratios]: number[][] = [[], [], []];
for (let round = 0; round < ROUNDS; round++) {
  const page = await browser.newPage();
  const started = performance.now();
  await page.goto(`${origin}/playground.html`);
  await page.locator('canvas').first().waitFor();
  firstPictures.push(performance.now() - started);
  await page.getByText('Done').waitFor();
  finished.push(performance.now() - started);

  await page.goto(`${origin}/troubleshooting.html`);
  const inChromium = await page.evaluate(
    (code) =>
      new Promise<number>((resolve) => {
        new Worker(URL.createObjectURL(new Blob([code], { type: 'text/javascript' })), {
          type: 'module',
        }).addEventListener('message', ({ data }) => resolve(data));
      }),
    outputFiles[0].text,
  );
  await page.close();
  const inNode = JSON.parse(
    execFileSync(process.execPath, ['--import', 'tsx', 'benchmarks/speed-job.ts', JSON.stringify(job)], {
      encoding: 'utf8',
    }),
  ).seconds;
  ratios.push(inNode / inChromium);
}
console.log(
  `The playground shows its first picture after ${(median(firstPictures) / 1000).toFixed(1)} s, and four finished samples after ${(median(finished) / 1000).toFixed(1)} s`,
);
console.log(`Training speed in Chromium over Node: ${describeRatios(ratios)}`);
await browser.close();
server.close();
