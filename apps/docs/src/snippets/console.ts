// A console that prints as Node's does.
import { format, inspect } from 'node-inspect-extracted';

/** The name of a snippet's code in a stack. */
export const SNIPPET_FILE = 'snippet.ts';

const SNIPPET_LINE = /snippet\.ts:(\d+)/;
const STACK_FRAME = /\n *at .*(?::\d+:\d+|<anonymous>|index \d+)\)?/g;

/** Of a stack, only the snippet's lines mean anything to its reader. */
const withOwnFrames = (text: string): string =>
  text.replace(STACK_FRAME, (frame) => {
    const line = SNIPPET_LINE.exec(frame)?.[1];
    return line ? `\n    at line ${line}` : '';
  });

/** What was thrown, and where. Only some browsers repeat the message in the stack. */
export function describeFailure(error: unknown): string {
  if (!(error instanceof Error)) return `Uncaught ${inspect(error)}`;
  const line = SNIPPET_LINE.exec(error.stack ?? '')?.[1];
  const cause = error.cause === undefined ? '' : `\nCaused by ${describeFailure(error.cause)}`;
  return `${error}${line ? `\n    at line ${line}` : ''}${cause}`;
}

function tableOf(data: object, only?: readonly string[]): string {
  const rows = Object.entries(data).map(([index, row]) => ({
    index,
    cells: row instanceof Object ? row : { Values: row },
  }));
  const keys = only ?? [...new Set(rows.flatMap(({ cells }) => Object.keys(cells)))];
  const lines = [
    ['(index)', ...keys],
    ...rows.map(({ index, cells }) => [
      index,
      ...keys.map((key) => (key in cells ? inspect(cells[key], { breakLength: Infinity }) : '')),
    ]),
  ];
  const widths = lines[0].map((_, column) => Math.max(...lines.map((line) => line[column].length)));
  const rule = ([left, middle, right]: string): string =>
    left + widths.map((width) => '─'.repeat(width + 2)).join(middle) + right;
  const [head, ...body] = lines.map(
    (line) => `│ ${line.map((cell, column) => cell.padEnd(widths[column])).join(' │ ')} │`,
  );
  return [rule('┌┬┐'), head, rule('├┼┤'), ...body, rule('└┴┘')].join('\n');
}

export function printingConsole(print: (text: string) => void): Partial<Console> {
  const [counts, starts] = [new Map<string, number>(), new Map<string, number>()];
  let indent = '';
  const log = (...values: unknown[]): void => print(withOwnFrames(format(...values)).replace(/^/gm, indent));
  const timeLog = (label = 'default', ...values: unknown[]): void => {
    const start = starts.get(label);
    if (start === undefined) log(`Warning: No such label '${label}'`);
    else log('%s: %sms', label, (performance.now() - start).toFixed(3), ...values);
  };
  const group = (...values: unknown[]): void => {
    if (values.length > 0) log(...values);
    indent += '  ';
  };
  return {
    log,
    info: log,
    debug: log,
    warn: log,
    error: log,
    dir: (value, options) => log('%s', inspect(value, options)),
    table: (data, only) => (data instanceof Object ? log('%s', tableOf(data, only)) : log(data)),
    trace: (...values) => log(Object.assign(new Error(format(...values)), { name: 'Trace' }).stack),
    assert: (holds, ...values) =>
      holds || log(values.length > 0 ? `Assertion failed: ${format(...values)}` : 'Assertion failed'),
    count: (label = 'default') =>
      log('%s: %d', label, counts.set(label, (counts.get(label) ?? 0) + 1).get(label)),
    countReset: (label = 'default') => counts.delete(label),
    time: (label = 'default') => starts.set(label, performance.now()),
    timeLog,
    timeEnd(label = 'default') {
      timeLog(label);
      starts.delete(label);
    },
    group,
    groupCollapsed: group,
    groupEnd() {
      indent = indent.slice(2);
    },
  };
}
