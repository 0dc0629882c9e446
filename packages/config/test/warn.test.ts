import { afterEach, expect, test, vi } from 'vitest';
import { setWarningHandler, warn } from '../src/index.js';

afterEach(() => {
  setWarningHandler();
  vi.restoreAllMocks();
});

test('each distinct message reaches the console once', () => {
  const printed = vi.spyOn(console, 'warn').mockImplementation(() => {});
  for (const message of ['a', 'b', 'a']) warn(message);
  expect(printed.mock.calls).toEqual([['Warning: a'], ['Warning: b']]);
});

test('a handler gets one line, in which a name cannot steer the terminal', () => {
  const lines = [];
  setWarningHandler((line) => lines.push(line));
  warn('猫\x1b[2J\n\x9b\u202e');
  expect(lines).toEqual(['Warning: 猫\\u001b[2J\\u000a\\u009b\\u202e']);
});
