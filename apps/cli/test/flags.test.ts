import { expect, test } from 'vitest';
import { createProgram } from '../dist/commands.js';

/** What the command would be given, or the message that refuses the line. */
async function parsed(line: string): Promise<unknown> {
  const program = createProgram();
  let result: unknown;
  for (const command of program.commands)
    command.configureOutput({ outputError() {} }).action(() => {
      result = command.opts();
    });
  return program.parseAsync(line.split(' '), { from: 'user' }).then(
    () => result,
    ({ message }) => message,
  );
}

test.each([
  ['sample m --out x --size 3x2 --lora-scale -1', { size: [2, 3], loraScale: [-1], backend: 'auto' }],
  ['sample m --out x --class a,b --class c --trajectory', { class: ['a,b', 'c'], trajectory: true }],
  ['sample m --out x --no-safety-checker', { safetyChecker: false }],
  ['train --out x --condition a/b=c', { condition: { image: 'a/b=c' } }],
  ['train --out x --condition edges=a --condition depth=b', { condition: { edges: 'a', depth: 'b' } }],
  ['eval m', { out: 'nearest.png', n: 500 }],
])('`%s` is understood', async (line, flags) => expect(await parsed(line)).toMatchObject(flags));

test.each([
  ['train --out x --steps 1.5', 'Expected a whole number from 1 up'],
  ['train --out x --minutes 0', 'Expected a number above 0'],
  ['train --out x --minutes 1 --steps 2', 'cannot be used with'],
  ['train --out x --lora-rank 2000', 'The limit is 1024'],
  ['train --out x --out y', '--out can be given only once'],
  ['train --out x --condition a --condition b', 'write each as NAME=PATH'],
  ['train --out x --backend tpu', 'Allowed choices are auto, wasm'],
  ['edit m --out x', "required option '--image <path>'"],
])('`%s` is refused', async (line, message) => expect(await parsed(line)).toContain(message));
