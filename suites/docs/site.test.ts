import { execFileSync } from 'node:child_process';
import { mkdtempSync, readdirSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join, resolve } from 'node:path';
import { readSafetensors } from '@langevin/models/safetensors';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { serveSite } from '../../apps/docs/scripts/server.js';
import { launchChromium } from '../browser/chromium.js';
import { SNIPPETS } from './snippets.js';

let server: Awaited<ReturnType<typeof serveSite>>;
let browser: Awaited<ReturnType<typeof launchChromium>>;

const host = mkdtempSync(join(tmpdir(), 'langevin-'));
let plainServer: typeof server;

// Under a sub-path, as on GitHub Pages.
beforeAll(async () => {
  const { NODE_ENV: _, ...env } = process.env;
  execFileSync('npm', ['run', 'site', '--', '--base', '/project/'], {
    cwd: 'apps/docs',
    env,
    stdio: ['ignore', 2, 2],
  });
  symlinkSync(resolve('apps/docs/dist'), join(host, 'project'));
  [server, browser] = [await serveSite(host, 0), await launchChromium()];
  plainServer = await serveSite(host, 0, { isIsolated: false });
});

afterAll(async () => {
  await browser?.close();
  server?.close();
  plainServer?.close();
  rmSync(host, { recursive: true });
});

/** A page that may throw nothing, send nothing, miss no file, and ask no other origin for anything. */
async function open(name, options, from = server) {
  const origin = `http://127.0.0.1:${from.address().port}`;
  const page = await browser.newPage(options);
  const faults = [];
  page.setDefaultTimeout(120_000);
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('request', (request) => {
    if (request.method() !== 'GET' || !new RegExp(`^(blob:)?${origin}/|^data:`).test(request.url()))
      faults.push(request.url());
  });
  page.on('response', (response) => response.status() >= 400 && faults.push(response.url()));
  onTestFinished(async () => {
    await page.close();
    expect(faults).toEqual([]);
  });
  await page.goto(`${origin}/project/${name}.html`);
  return page;
}

const press = (panel, name) => panel.getByRole('button', { name, exact: true }).click();

async function outcome(panel) {
  const status = panel.getByRole('status').filter({ hasText: /Done|Failed|Stopped/ });
  return [(await status.textContent()).trim(), ...(await panel.getByRole('alert').allTextContents())].join(
    ': ',
  );
}

const pixelsOf = (canvas) =>
  canvas.evaluate((element) =>
    [...element.getContext('2d').getImageData(0, 0, element.width, element.height).data].filter(
      (_, at) => at % 4 === 0,
    ),
  );

async function stroke(page, surface, from, to) {
  await surface.scrollIntoViewIfNeeded();
  const { x, y, width } = await surface.boundingBox();
  await page.mouse.move(x + from[0] * width, y + from[1] * width);
  await page.mouse.down();
  await page.mouse.move(x + to[0] * width, y + to[1] * width, { steps: 4 });
  await page.mouse.up();
}

const RUNNABLE = SNIPPETS.filter(({ inBrowser }) => inBrowser);

test.each([...new Set(RUNNABLE.map(({ file }) => file))])(
  'every snippet of %s runs, and draws what it shows',
  async (file) => {
    const page = await open(basename(file, '.md'));
    for (const [index, { code }] of RUNNABLE.filter((snippet) => snippet.file === file).entries()) {
      const snippet = page.locator('.snippet').nth(index);
      await press(snippet, 'Run');
      expect(await outcome(snippet)).toBe('Done');
      if (code.includes('show('))
        expect(new Set(await pixelsOf(snippet.locator('canvas').first())).size).toBeGreaterThan(1);
      else expect(await snippet.locator('.output').count()).toBeGreaterThan(0);
    }
  },
);

test('a reader edits a snippet, reads its errors as text, and stops an endless loop', async () => {
  const snippet = (await open('backends')).locator('.snippet');
  const runWith = async (code) => {
    await snippet.getByRole('textbox').fill(code);
    await press(snippet, 'Run');
  };
  await runWith(
    "import { createSchedule } from '@langevin/schedules'; createSchedule({ scheduleType: '<b>' });",
  );
  expect(await outcome(snippet)).toMatch('Failed: InputError: noiseSchedule.scheduleType is "<b>"');
  await runWith('const = 1;');
  expect(await outcome(snippet)).toMatch(/Failed: SyntaxError.*\(1:7\)/);
  await runWith('while (true);');
  await press(snippet, 'Stop');
  expect(await outcome(snippet)).toBe('Stopped');
});

test('the playground samples, inpaints and interpolates', async () => {
  const page = await open('playground');
  const [sample, inpaint, interpolate] = ['Sample', 'Inpaint', 'Interpolate'].map((name) =>
    page.getByRole('region', { name }),
  );
  expect(await outcome(sample)).toBe('Done');
  const boots = await pixelsOf(sample.locator('canvas').first());
  await sample.getByLabel('Class').selectOption('trouser');
  await sample.getByLabel('Sampler').selectOption('unipc');
  await sample.getByLabel('Steps').fill('6');
  await press(sample, 'Draw');
  expect(await outcome(sample)).toBe('Done');
  const trousers = await pixelsOf(sample.locator('canvas').first());
  expect(trousers).not.toEqual(boots);

  await stroke(page, inpaint.getByRole('img', { name: 'The mask' }), [0.2, 0.8], [0.8, 0.8]);
  await press(inpaint, 'Inpaint');
  expect(await outcome(inpaint)).toBe('Done');
  const painted = await pixelsOf(inpaint.locator('canvas'));
  const row = (pixels, index) => pixels.slice(index * 4 * 28, index * 4 * 28 + 28);
  expect(row(painted, 5)).toEqual(row(trousers, 5));
  expect(row(painted, 22)).not.toEqual(row(trousers, 22));

  await press(interpolate, 'Interpolate');
  expect(await outcome(interpolate)).toBe('Done');
  expect(await pixelsOf(interpolate.getByRole('img', { name: 'The way' }))).toHaveLength(8 * 28 * 28);
});

test('the playground trains on a drawn shape and on images, answers meanwhile, and gives the checkpoint', async () => {
  const page = await open('playground');
  const train = page.getByRole('region', { name: 'Train' });
  const downloadedConfig = async () => {
    const [download] = await Promise.all([page.waitForEvent('download'), train.getByRole('link').click()]);
    return JSON.parse(readSafetensors(readFileSync(await download.path())).metadata.model);
  };
  await outcome(page.getByRole('region', { name: 'Sample' }));
  await press(train, 'Clear');
  await stroke(page, train.getByRole('img', { name: 'The shape' }), [0.2, 0.25], [0.8, 0.25]);
  await train.getByLabel('Training steps').fill('100000');
  await press(train, 'Train');
  await train.getByText(/step [3-9]\d\d/).waitFor();
  await press(train, 'Stop');
  expect(await downloadedConfig()).toMatchObject({ type: 'score', inputShape: [2] });
  const dots = await pixelsOf(train.locator('canvas'));
  const lit = (pixels) => pixels.filter(Boolean).length;
  expect(lit(dots.slice(14 * 112, 42 * 112)) / lit(dots)).toBeGreaterThan(0.9);

  await train.getByLabel('Learn from').selectOption('images');
  await train.locator('input[type=file]').setInputFiles(['docs/images/ddpm.png', 'LICENSE']);
  await train.getByLabel('Training steps').fill('5');
  await press(train, 'Train');
  expect(await outcome(train)).toBe('Done');
  expect(await train.locator('.output').textContent()).toMatch('Skipped LICENSE');
  expect(await downloadedConfig()).toMatchObject({ inputShape: [16, 16, 3] });
});

test("the playground's benchmark starts on the visitor's adapter, and stops", async () => {
  const page = await open('playground');
  await outcome(page.getByRole('region', { name: 'Sample' }));
  const panel = page.getByRole('region', { name: 'Benchmark' });
  await press(panel, 'Measure');
  await panel.getByText(/\d+ dispatches, 0 new bind groups, 0 copies/).waitFor();
  await press(panel, 'Stop');
  expect(await outcome(panel)).toBe('Stopped');
});

test('the playground draws on a host that sends no special headers', async () => {
  const page = await open('playground', {}, plainServer);
  expect(await page.evaluate(() => crossOriginIsolated)).toBe(false);
  expect(await outcome(page.getByRole('region', { name: 'Sample' }))).toBe('Done');
});

test('each export has a page, with its options and their defaults, and a search finds it', async () => {
  const symbols = new Set(readdirSync('apps/docs/dist/reference/symbols', { recursive: true }));
  const page = await open('reference/api');
  const links = await page.locator('td a').evaluateAll((all) => all.map((link) => link.getAttribute('href')));
  expect(links.length).toBeGreaterThan(200);
  expect(links.filter((link) => !symbols.has(link.replace(/^symbols\/|#.*/g, '')))).toEqual([]);
  await page.getByRole('link', { name: 'TrainingOptions', exact: true }).click();
  expect(await page.getByRole('row', { name: /^emaDecay/ }).textContent()).toMatch(/0\.99/);
  await page.getByRole('button', { name: 'Search' }).click();
  await page.locator('#tsd-search-input').fill('generate');
  await page.locator('#tsd-search-results a', { hasText: 'DiffusionModel.generate' }).first().click();
  await page.getByText('Draws samples').first().waitFor();
});

test.each(['playground', 'sampling', 'reference/configs', 'reference/commands'])(
  '%s fits a phone',
  async (name) => {
    const page = await open(name, { viewport: { width: 375, height: 700 } });
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(375);
  },
);
