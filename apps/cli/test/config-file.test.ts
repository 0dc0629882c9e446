import { expect, test } from 'vitest';
import { readConfigFile } from '../dist/inputs/config-file.js';
import { workspace } from './cli.js';

const { path, write } = workspace();
const read = (text: string | Buffer): Promise<unknown> => {
  write('c.yaml', text);
  return readConfigFile(path('c.yaml'));
};
const keys = (separator: string): string =>
  Array.from({ length: 40_000 }, (_, index) => `k${index}: 1`).join(separator);

test.each([
  ['a no-break space after a colon', 'model:\n  type:\u00a0ddpm', /line 2: .*no-break space/],
  ['no-break spaces as indentation', '# mine\nmodel:\n\u00a0\u00a0type: ddpm', /line 3: .*no-break space/],
  ['one at the end of a line', 'training:\r\n  steps: 5\u00a0\r\n  seed: 1', /line 2: .*no-break space/],
  ['one in JSON', '{"model":\n{"type":\u00a0"ddpm"}}', /line 2: .*no-break space/],
  ['an ideographic space', 'model:\n\u3000type: ddpm', /line 2: .*U\+3000/],
  ['a Markdown fence', '```yaml\nmodel:\n  type: ddpm\n```', /line 1: ``` is a Markdown fence/],
  ['a closing fence', 'model:\n  type: ddpm\n```\n', /line 3: ``` is a Markdown fence/],
  ['an empty value', 'model:\n  numClasses: 2\n  type:\n', /line 3: "type" has no value/],
  ['only a comment as a value', 'model:\n  backbone:\n    type: # unet\n', /line 3: "type" has no value/],
  ['no space after a colon', '{ training: { steps:5 } }', /line 1: "steps:5" has no value/],
  ['Windows-1252', Buffer.from('model: { name: caf\xe9 }', 'latin1'), /c\.yaml is not UTF-8 text/],
  ['40,000 keys', keys('\n'), /limit of 1000 keys/],
  ['40,000 keys in braces', `{${keys(', ')}}`, /limit of 1000 keys/],
  ['many lists', `a: [${'[0,0,0,0],'.repeat(50_000)}]`, /limit of 50000 values/],
  ['endless brackets', '['.repeat(2 ** 20), /line 1: .*limit of 32 levels/],
  ['endless dashes', '- '.repeat(2 ** 18), /limit of 32 levels/],
  ['too many bytes', '#'.repeat(2 ** 20 + 1), /limit of 1 MiB/],
])('a config with %s is refused for that', async (_, text, message) => {
  await expect(read(text)).rejects.toThrow(message);
});

test('such characters may stand in a comment or a name, and null and an empty heading are fine', async () => {
  const text =
    '# a\u00a0note: \u00a0```\nmodel:\n  name: 赤い\u3000狐\n  a: "\u00a0"\n  b: null\ntraining:\n';
  expect(await read(text)).toEqual({ model: { name: '赤い\u3000狐', a: '\u00a0', b: null } });
});
