import { expect, test } from 'vitest';
import { shortName } from '../src/inputs/short-name.js';
import { parametersText } from '../src/outputs/parameters-text.js';

test.each([
  ['/home/ann/secret/model.safetensors', 'model.safetensors'],
  ['../runs/cats/', 'cats'],
  ['C:\\Users\\ann\\style.safetensors', 'style.safetensors'],
  ['owner/name', 'name'],
  ['https://ann:pa/ss w@host.example/private/model/?token=a/b#c/d', 'model'],
  ['https://token@host.example', 'URL'],
])('%s is recorded as %s', (source, name) => {
  expect(shortName(source)).toBe(name);
});

test('plain prompts are written as they are', () => {
  expect(
    parametersText(['a (fox:1.2), red\nat night'], ['blurry'], { Steps: '4', Lora: 'a, b', Eta: undefined }),
  ).toBe('a (fox:1.2), red\nat night\nNegative prompt: blurry\nSteps: 4, Lora: "a, b"');
});

test.each([
  'a\nSteps: 1, Sampler: x, Seed: 2',
  'Negative prompt: b',
  'a\0b\r\u2028c\u0085',
  ' "a" \\',
  'a\ud83e',
])('the prompt %j passes for no other part, and can be read back exactly', (prompt) => {
  const text = parametersText([prompt], [prompt], { Steps: '4' });
  expect([text.match(/Steps:|Negative prompt:|Seed: 2,|[^\P{Cc}\n]|\u2028/gu), text.isWellFormed()]).toEqual([
    ['Negative prompt:', 'Steps:'],
    true,
  ]);
  const lists = /^Steps: 4, Prompts: (".*"), Negative prompts: (".*")$/
    .exec(text.split('\n').at(-1))
    .slice(1);
  expect(lists.map((list) => JSON.parse(JSON.parse(list)))).toEqual([[prompt], [prompt]]);
});
