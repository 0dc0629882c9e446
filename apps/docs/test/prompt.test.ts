import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { readPrompt } from '../src/playground/draw/prompt.js';

const shipped = (name: string) => readFileSync(`docs/public/emoji/${name}`, 'utf8');
const learnt = JSON.parse(shipped('learnt.json'));
const vocabulary = new Set(shipped('words/vocab.txt').split('\n'));
const read = (prompt: string) => readPrompt(prompt, learnt, (word) => vocabulary.has(word));

test.each([
  ['strawberries', 'strawberry', /^The model reads "strawberries" as "strawberry"\.$/],
  ['Two foxes', 'two fox', /"foxes" as "fox".*never learnt.*: two\.$/],
  ['a black cat', 'a cat', /^The model cannot draw in black\. Its colours are red, .* pink\.$/],
  ['a white cat', 'a cat', /cannot draw in white/],
  ['a zebra', 'a', /does not know these words: zebra\. .*names nothing/],
  ['a blue zebra at night', 'a blue at night', /zebra\. .*names nothing/],
  ['猫', '', /猫\. .*names nothing/],
  ['an orange', 'an orange', /^$/],
  ['a purple cat at night', 'a purple cat at night', /^$/],
])('%s', (prompt, text, notes) => {
  expect(read(prompt).text).toBe(text);
  expect(read(prompt).notes.join(' ')).toMatch(notes);
});

test('every thing that the page lists is read as it is, with no note', () => {
  for (const name of Object.keys(learnt.things)) expect(read(name)).toEqual({ text: name, notes: [] });
});
