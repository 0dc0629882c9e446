import { Console } from 'node:console';
import { PassThrough } from 'node:stream';
import { expect, test } from 'vitest';
import { printingConsole } from '../src/snippets/console.js';

function printAll(to) {
  const circle = { values: new Float32Array([1, Number.NaN]), sizes: new Map([['a', 1n]]) };
  to.log(Object.assign(circle, { circle }), [Number.NaN, undefined, -0], null);
  to.group('%d steps', 3);
  to.info('two\nlines');
  to.groupEnd();
  to.table([{ step: 1, loss: 0.25 }, { name: 'a' }]);
  to.table([1, 2]);
  to.dir({ a: { b: 1 } }, { depth: 0 });
  to.count();
  to.count();
  to.assert(true, 'no');
  to.assert(false, 'yes');
}

test("a snippet's console prints what Node's does", () => {
  const [stream, lines] = [new PassThrough(), [] as string[]];
  printAll(new Console(stream));
  printAll(printingConsole((text) => lines.push(`${text}\n`)));
  expect(lines.join('')).toBe(String(stream.read()));
});
