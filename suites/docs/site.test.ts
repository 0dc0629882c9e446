import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join, resolve } from 'node:path';
import { readSafetensors } from '@langevin/files';
import sharp from 'sharp';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { serveSite } from '../../apps/docs/scripts/server.js';
import { launchChromium } from '../browser/chromium.js';
import { drop, stroke, swipe } from './gestures.js';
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
    env: {
      ...env,
      GIT_CONFIG_COUNT: '1',
      GIT_CONFIG_KEY_0: 'remote.origin.url',
      GIT_CONFIG_VALUE_0: 'https://someone:SECRET@git.example/team/langevin.git',
    },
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

const pixelsOf = (canvas, channel = 0) =>
  canvas.evaluate(
    (element, channel) =>
      [...element.getContext('2d').getImageData(0, 0, element.width, element.height).data].filter(
        (_, at) => at % 4 === channel,
      ),
    channel,
  );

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

test('a snippet shows what it did not await, fails with its line, and prints as Node does', async () => {
  const snippet = (await open('backends')).locator('.snippet');
  const runWith = async (...lines) => {
    const imports = "import * as tf from '@tensorflow/tfjs-core'; import { show } from 'page';";
    await snippet.getByRole('textbox').fill([imports, ...lines].join('\n'));
    await press(snippet, 'Run');
    return outcome(snippet);
  };
  const printing = [
    "import { warn } from '@langevin/config';",
    "console.error(new RangeError('far')); console.log([NaN]); tf.scalar(7).print(); warn('mind');",
    'const images = tf.ones([1, 4, 4, 3]); show(images); images.dispose();',
  ];
  expect(await runWith(...printing)).toBe('Done');
  expect(await snippet.locator('.output').allTextContents()).toEqual([
    'RangeError: far\n    at line 3',
    '[ NaN ]',
    'Tensor\n    7',
    'Warning: mind',
  ]);
  expect(await pixelsOf(snippet.locator('canvas'))).toEqual(new Array(16).fill(255));
  const unawaited = [
    "import { fashionModel } from 'page';",
    'setTimeout(() => fashionModel().then((model) => model.generate({ steps: 4 })).then(show), 50);',
  ];
  expect(await runWith(...unawaited)).toBe('Done');
  expect(await snippet.locator('canvas').count()).toBe(1);
  expect(await runWith("Promise.reject(new Error('lost'));")).toBe('Failed: Error: lost\n    at line 2');
  expect(await runWith('', 'show(tf.ones([3]));')).toMatch(/^Failed: InputError.*\n +at line 3$/);
});

test("an edit outlasts a link and a reload, and a link's heading stays in view below the editors", async () => {
  const page = await open('sampling');
  const editor = page.locator('.snippet').first().getByRole('textbox');
  await editor.fill(`${'\n'.repeat(30)}// mine`);
  await page.getByRole('link', { name: 'Troubleshooting' }).first().click();
  await page.getByRole('heading', { name: 'Troubleshooting' }).waitFor();
  await page.goBack();
  expect(await editor.textContent()).toBe('// mine');
  const heading = page.locator('.vp-doc h2').nth(1);
  const address = `${page.url()}#${await heading.getAttribute('id')}`;
  await page.goto(address.replace(/sampling.*/, 'index.html'));
  await page.goto(address);
  expect(await editor.textContent()).toBe('// mine');
  await expect.poll(async () => Math.abs((await heading.boundingBox()).y - 110)).toBeLessThan(30);
});

const PHONE = { viewport: { width: 375, height: 700 }, hasTouch: true, isMobile: true };
const panelsOf = (page) =>
  ['Draw', 'Inpaint', 'Interpolate', 'Train'].map((name) => page.getByRole('form', { name }));

/** The channel that leads in the middle of a picture of 32×32. */
async function hueOf(canvas) {
  const sums = [];
  for (const channel of [0, 1, 2])
    sums.push((await pixelsOf(canvas, channel)).slice(12 * 32, 20 * 32).reduce((sum, value) => sum + value));
  return ['red', 'green', 'blue'][sums.indexOf(Math.max(...sums))];
}

async function expectOnlyRowsToDiffer(painted, original, [from, to]) {
  const [after, before] = [await pixelsOf(painted), await pixelsOf(original)];
  const changed = [...after.keys()].filter((at) => after[at] !== before[at]).map((at) => at >> 5);
  expect(changed.length).toBeGreaterThan(50);
  expect(changed.filter((row) => row < from || row > to)).toEqual([]);
}

async function downloadedModel(page, act) {
  const [download] = await Promise.all([page.waitForEvent('download'), act()]);
  return JSON.parse(readSafetensors(readFileSync(await download.path())).metadata.model);
}

test('on a phone, the playground follows a prompt, inpaints a painted mask and interpolates', async () => {
  const page = await open('playground', PHONE);
  const [draw, inpaint, interpolate] = panelsOf(page);
  expect(await outcome(draw)).toBe('Done');
  await draw.getByLabel('Steps').fill('6');
  for (const colour of ['green', 'blue']) {
    await draw.getByLabel('Prompt').fill(`a ${colour} heart <xyzzy>`);
    await press(draw, 'Draw');
    expect(await outcome(draw)).toBe('Done');
    expect(await hueOf(draw.locator('canvas').first())).toBe(colour);
  }
  expect(await draw.getByRole('note').textContent()).toBe('The model does not know these words: xyzzy.');

  await press(inpaint, 'Inpaint');
  expect(await outcome(inpaint)).toMatch('Paint over a part');
  await draw.getByRole('img', { name: 'Sample 3' }).tap();
  await swipe(page, inpaint.getByLabel('The mask', { exact: true }), [0.2, 0.75], [0.8, 0.75]);
  await press(inpaint, 'Inpaint');
  expect(await outcome(inpaint)).toBe('Done');
  await expectOnlyRowsToDiffer(inpaint.locator('canvas').first(), draw.locator('canvas').nth(2), [19, 28]);

  const firstTry = await pixelsOf(inpaint.locator('canvas').first());
  await press(inpaint, 'Next seed');
  expect(await outcome(inpaint)).toBe('Done');
  expect(await pixelsOf(inpaint.locator('canvas').first())).not.toEqual(firstTry);
  await expectOnlyRowsToDiffer(inpaint.locator('canvas').first(), draw.locator('canvas').nth(2), [19, 28]);

  const chosen = [await pixelsOf(draw.locator('canvas').nth(2))];
  await press(draw, 'Next seed');
  expect(await outcome(draw)).toBe('Done');
  await draw.getByRole('img', { name: 'Sample 4' }).tap();
  chosen.push(await pixelsOf(draw.locator('canvas').nth(3)));
  expect(await inpaint.locator('canvas').count()).toBe(0);
  expect(await inpaint.locator('rect[fill="#6b7280"]').count()).toBeGreaterThan(50);
  await press(interpolate, 'Interpolate');
  expect(await outcome(interpolate)).toBe('Done');
  const frame = (number) => pixelsOf(interpolate.getByRole('img', { name: `Frame ${number}` }));
  expect([await frame(1), await frame(8)]).toEqual(chosen);

  await press(interpolate, 'Interpolate');
  await draw.getByRole('img', { name: 'Sample 2' }).tap();
  await interpolate.locator('[type=submit][aria-disabled=false]').waitFor();
  expect(await interpolate.getByRole('img', { name: 'Frame' }).count()).toBe(0);
  expect((await interpolate.getByRole('status').textContent()).trim()).toBe('');
  expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(375);
});

test('the playground draws photographs of the flower that is chosen', async () => {
  const page = await open('playground');
  expect(await outcome(panelsOf(page)[0])).toBe('Done');
  const photographs = page.getByRole('form', { name: 'Photographs' });
  await photographs.getByLabel('Flower', { exact: false }).first().selectOption('sunflowers');
  await press(photographs, 'Draw flowers');
  expect(await outcome(photographs)).toBe('Done');
  const sums = [0, 0, 0];
  for (const canvas of await photographs.locator('canvas').all())
    for (const channel of sums.keys())
      sums[channel] += (await pixelsOf(canvas, channel)).reduce((sum, value) => sum + value);
  // Yellow is red and green with little blue.
  expect(Math.min(sums[0], sums[1])).toBeGreaterThan(1.2 * sums[2]);
});

test('by keyboard alone, on a host with no special headers, a visitor gets threads, prompts, paints, trains and downloads', async () => {
  const page = await open('playground', {}, plainServer);
  await page.waitForFunction(() => crossOriginIsolated);
  const [draw, inpaint, , train] = panelsOf(page);
  const keys = async (...names) => {
    for (const name of names) await page.keyboard.press(name);
  };
  const tabTo = async (control, key = 'Tab') => {
    for (let count = 0; count < 80; count++) {
      if (await control.evaluate((element) => element === document.activeElement)) return;
      await keys(key);
    }
    throw new Error(`Tab does not reach ${control}.`);
  };
  const type = async (field, text) => {
    await tabTo(field);
    await page.keyboard.type(text);
  };
  expect(await outcome(draw)).toBe('Done');
  await type(draw.getByLabel('Prompt'), 'a blue heart');
  await type(draw.getByLabel('Steps'), '4\n');
  expect(await outcome(draw)).toBe('Done');
  expect(await hueOf(draw.locator('canvas').first())).toBe('blue');
  await tabTo(draw.getByRole('radio').first(), 'Shift+Tab');
  await keys('ArrowRight');

  await tabTo(inpaint.getByLabel('The mask', { exact: true }));
  await keys('ArrowUp', 'ArrowUp', 'Space', 'Shift+ArrowRight', 'Shift+ArrowRight');
  await type(inpaint.getByLabel('Fill it with'), 'frog\n');
  expect(await outcome(inpaint)).toBe('Done');
  await expectOnlyRowsToDiffer(inpaint.locator('canvas').first(), draw.locator('canvas').nth(1), [7, 16]);

  await type(train.getByLabel('Size'), '16');
  await type(train.getByLabel('Minutes'), '0.02');
  await tabTo(train.locator('input[type=file]'));
  const [chooser] = await Promise.all([page.waitForEvent('filechooser'), keys('Space')]);
  await chooser.setFiles(['docs/images/ddpm.png', 'docs/images/speed.svg', 'LICENSE']);
  await keys('Tab', 'Enter');
  expect(await outcome(train)).toBe('Done');
  expect(await train.getByRole('note').textContent()).toMatch(
    /speed.svg: this browser cannot decode SVG.*Skipped LICENSE/s,
  );
  await tabTo(train.getByRole('link'));
  expect(await downloadedModel(page, () => keys('Enter'))).toMatchObject({ inputShape: [16, 16, 3] });
});

test('the playground learns a drawn shape and a dropped folder, offers the model that it shows, and keeps each', async () => {
  const page = await open('playground');
  const [draw, , , train] = panelsOf(page);
  const download = () => downloadedModel(page, () => train.getByRole('link').click());
  const trainUntil = async (steps) => {
    await train.getByLabel('Minutes').fill('30');
    await press(train, 'Train');
    await train.getByText(steps).waitFor();
    const meanwhile = await download();
    await press(train, 'Stop');
    expect(await outcome(train)).toBe('Stopped');
    expect(await download()).toEqual(meanwhile);
    return meanwhile;
  };
  await outcome(draw);
  await train.getByLabel('Learn from').selectOption('shape');
  await press(train, 'Clear');
  await stroke(page, train.getByLabel('The shape', { exact: true }), [0.2, 0.25], [0.8, 0.25]);
  expect(await trainUntil(/step ([3-9]\d\d|\d{4})/)).toMatchObject({ type: 'score', inputShape: [2] });
  const dots = await pixelsOf(train.locator('canvas'));
  const inked = (pixels) => pixels.filter((shade) => shade === 0).length;
  expect(inked(dots.slice(28 * 224, 104 * 224)) / inked(dots)).toBeGreaterThan(0.9);

  const folder = join(host, 'dropped');
  mkdirSync(join(folder, 'inner'), { recursive: true });
  for (const name of ['a.png', 'inner/b.png'])
    await sharp({ create: { width: 20, height: 20, channels: 3, background: 'blue' } }).toFile(
      join(folder, name),
    );
  await train.getByLabel('Learn from').selectOption('pictures');
  await drop(page, train.locator('.drop'), folder);
  await train.getByText('Files so far: 2.').waitFor();
  await train.evaluate((form) => {
    form.requestSubmit();
    form.querySelector('[type=submit] + button').click();
  });
  expect(await outcome(train)).toBe('Stopped');
  expect(await download()).toMatchObject({ inputShape: [2] });
  expect(await trainUntil(/step [3-9]\d/)).toMatchObject({ inputShape: [32, 32, 3] });
  expect(await hueOf(train.locator('canvas').first())).toBe('blue');

  await page.reload();
  expect(await download()).toMatchObject({ inputShape: [32, 32, 3] });
  await train.getByLabel('Kept models').selectOption({ index: 1 });
  expect(await pixelsOf(train.locator('canvas'))).toEqual(dots);
  const [file] = await Promise.all([page.waitForEvent('download'), train.getByRole('link').click()]);
  const [checkpoint, plot] = [join(host, 'checkpoint.safetensors'), join(host, 'mine.png')];
  await file.saveAs(checkpoint);
  execFileSync(process.execPath, ['apps/cli/bin/langevin.js', 'sample', checkpoint, '--out', plot]);
  const drawn = [...(await sharp(plot).extractChannel(0).raw().toBuffer())];
  expect(inked(drawn.slice(0, drawn.length / 2)) / inked(drawn)).toBeGreaterThan(0.9);
});

test('when the model cannot be downloaded, the page says why and tries again, and a training outlasts a link', async () => {
  const page = await open('troubleshooting');
  await page.route('**/emoji/model.safetensors', (route) => route.abort());
  await page.getByRole('link', { name: 'Playground' }).first().click();
  const [draw, , , train] = panelsOf(page);
  expect(await page.getByRole('alert').textContent()).toMatch(
    'model.safetensors could not be downloaded: the connection failed',
  );
  await train.getByLabel('Learn from').selectOption('shape');
  await train.getByLabel('Minutes').fill('30');
  await press(train, 'Train');
  await page.getByRole('link', { name: 'Troubleshooting' }).first().click();
  await page.getByRole('heading', { name: 'Troubleshooting' }).waitFor();
  const [warning] = await Promise.all([
    page.waitForEvent('dialog'),
    page.evaluate(() => void setTimeout(() => location.reload())),
  ]);
  expect(warning.type()).toBe('beforeunload');
  await warning.dismiss();
  await page.goBack();
  await train.getByRole('link').waitFor();
  await press(train, 'Stop');
  expect(await outcome(train)).toBe('Stopped');

  await page.unrouteAll();
  await press(page, 'Retry');
  expect(await outcome(draw)).toBe('Done');
  await draw.getByText('What the model knows').click();
  expect(await draw.locator('details button').count()).toBe(252);
});

test('the shipped weights are under 10 MB in all', () => {
  const files = readdirSync('apps/docs/dist', { recursive: true }).filter((name) =>
    name.endsWith('.safetensors'),
  );
  expect(files).toHaveLength(4);
  expect(files.reduce((sum, name) => sum + statSync(join('apps/docs/dist', name)).size, 0)).toBeLessThan(1e7);
});

test("the playground's benchmark starts on the visitor's adapter, and stops", async () => {
  const page = await open('playground');
  await outcome(panelsOf(page)[0]);
  const panel = page.getByRole('region', { name: 'Benchmark' });
  await press(panel, 'Measure');
  await panel.getByText(/\d+ dispatches, 0 new bind groups, 0 copies/).waitFor();
  await press(panel, 'Stop');
  expect(await outcome(panel)).toBe('Stopped');
});

test('each export has a page, with its options and their defaults, and a search finds it', async () => {
  const symbols = new Set(readdirSync('apps/docs/dist/reference/symbols', { recursive: true }));
  const page = await open('reference/api');
  const links = await page
    .locator('a[href^="symbols/"]')
    .evaluateAll((all) => all.map((link) => link.getAttribute('href')));
  expect(links.length).toBeGreaterThan(200);
  expect(links.filter((link) => !symbols.has(link.replace(/^symbols\/|#.*/g, '')))).toEqual([]);
  await page.getByRole('link', { name: 'TrainingOptions', exact: true }).click();
  expect(await page.getByRole('row', { name: /^emaDecay/ }).textContent()).toMatch(/0\.99/);
  await page.getByRole('button', { name: 'Search' }).click();
  await page.locator('#tsd-search-input').fill('generate');
  await page.locator('#tsd-search-results a', { hasText: 'DiffusionModel.generate' }).first().click();
  await page.getByText('Draws samples').first().waitFor();
});

test.each(['generate', 'fit'])(
  'a search for %s finds it first, with a sentence for each option',
  async (name) => {
    const page = await open('quick-start');
    await page.getByRole('button', { name: 'Search' }).click();
    await page.getByRole('searchbox').fill(name);
    await page.locator('.result').first().click();
    await page.waitForURL(`**/reference/calls.html#${name}`);
    const meanings = page.locator(`#${name} ~ table`).first().locator('td:nth-child(2)');
    await meanings.first().waitFor();
    expect(await meanings.count()).toBeGreaterThan(6);
    expect((await meanings.allTextContents()).filter((text) => !text.endsWith('.'))).toEqual([]);
  },
);

test("the dark theme reaches the speed chart and a symbol's page", async () => {
  const page = await open('index');
  const lightnessOf = async (element) => (await sharp(await element.screenshot()).stats()).channels[0].mean;
  const chart = page.getByRole('img', { name: 'Speed over' });
  expect(await lightnessOf(chart)).toBeGreaterThan(180);
  await page.getByRole('switch').first().click();
  await expect.poll(() => lightnessOf(chart)).toBeLessThan(80);
  await page.getByRole('link', { name: 'Reference' }).first().click();
  await page.getByRole('link', { name: 'TrainingOptions', exact: true }).click();
  await page.getByRole('row', { name: /^emaDecay/ }).waitFor();
  expect(await lightnessOf(page)).toBeLessThan(80);
});

test('the pages link to the repository and its examples, and no file holds its password', async () => {
  const page = await open('web-app');
  const target = (name) => page.getByRole('link', { name, exact: true }).first().getAttribute('href');
  expect(await target('Source')).toBe('https://git.example/team/langevin');
  expect(await target('examples/training-app')).toBe(
    'https://git.example/team/langevin/tree/HEAD/examples/training-app',
  );
  const files = readdirSync('apps/docs/dist', { recursive: true }).filter((name) =>
    /\.(html|js|json)$/.test(name),
  );
  expect(files.filter((name) => readFileSync(join('apps/docs/dist', name)).includes('SECRET'))).toEqual([]);
});

test('every page fits a phone, and no table scrolls sideways', async () => {
  const page = await open('index', { viewport: { width: 360, height: 700 }, javaScriptEnabled: false });
  const names = readdirSync('docs', { recursive: true }).filter((name) => name.endsWith('.md'));
  const [site, tooWide] = [page.url(), []];
  for (const name of names) {
    await page.goto(new URL(name.replace(/md$/, 'html'), site).href);
    const overflows = () =>
      [...document.querySelectorAll('html, table')].some((each) => each.scrollWidth > each.clientWidth);
    if (await page.evaluate(overflows)) tooWide.push(name);
  }
  expect(tooWide).toEqual([]);
});
