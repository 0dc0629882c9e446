// Reads a pickle as data. A name or a call in it is only recorded: nothing is looked up or run.
import { type Fail, viewOf } from './zip.js';

/** A Python name, such as `collections.OrderedDict`. */
export class Global {
  constructor(readonly name: string) {}
}

export class Call {
  constructor(
    readonly name: string,
    readonly args: readonly unknown[],
  ) {}
}

/** Stands for data outside the pickle. */
export class PersistentId {
  constructor(readonly id: unknown) {}
}

/** A tensor takes about 30. Each makes at most one value, so this bounds the memory too. */
const MAX_OPCODES = 2 ** 20;
const ORDERED_DICT = 'collections.OrderedDict';

/** A name from a file, short and with no control characters. */
export const quoted = (name: string): string => JSON.stringify(name.slice(0, 200));

/** Gives the value that starts at `at`, and where it ends. Tuples and lists are arrays, and dicts are maps. */
export function readPickle(
  bytes: Uint8Array,
  at: number,
  allows: (name: string) => boolean,
  fail: Fail,
): [value: unknown, end: number] {
  const damaged = (): never => fail('is cut off or damaged: its pickle cannot be read.');
  const decoder = new TextDecoder();
  const memo = new Map<number, unknown>();
  const outerStacks: unknown[][] = [];
  let stack: unknown[] = [];

  const take = (count: number): Uint8Array => {
    at += count;
    return at <= bytes.length ? bytes.subarray(at - count, at) : damaged();
  };
  const unsigned = (count: number): number => take(count).reduceRight((sum, byte) => 256 * sum + byte, 0);
  const text = (count: number): string => decoder.decode(take(count));
  const line = (): string => {
    const end = bytes.indexOf(10, at);
    return end < 0 ? damaged() : text(end + 1 - at).slice(0, -1);
  };
  const pop = (count: number): unknown[] => (stack.length >= count ? stack.splice(-count) : damaged());
  const top = (): unknown => (stack.length > 0 ? stack.at(-1) : damaged());
  const popToMark = (): unknown[] => {
    const items = stack;
    stack = outerStacks.pop() ?? damaged();
    return items;
  };
  // `stack` may change while the value is worked out, so it is read last.
  const push = (value: unknown): unknown => stack.push(value);
  const recall = (key: number): unknown => push(memo.has(key) ? memo.get(key) : damaged());
  const global = ([module, member]: unknown[]): unknown => {
    if (typeof module !== 'string' || typeof member !== 'string') return damaged();
    const name = `${module}.${member}`;
    if (name !== ORDERED_DICT && !allows(name))
      fail(`names ${quoted(name)}, which could run code. Only a state_dict of plain tensors is read.`);
    return push(new Global(name));
  };
  const call = ([callee, args]: unknown[]): unknown => {
    if (!(callee instanceof Global) || !Array.isArray(args)) return damaged();
    if (callee.name !== ORDERED_DICT) return push(new Call(callee.name, args));
    return args.length === 0 ? push(new Map()) : damaged();
  };
  const setItems = (items: unknown[]): void => {
    const dict = top();
    if (!(dict instanceof Map) || items.length % 2 !== 0) damaged();
    else for (let index = 0; index < items.length; index += 2) dict.set(items[index], items[index + 1]);
  };
  const append = (items: unknown[]): void => {
    const list = top();
    if (!Array.isArray(list)) damaged();
    else for (const item of items) list.push(item);
  };
  const long = (count: number): number => {
    const value = unsigned(count);
    return count > 0 && bytes[at - 1] >= 128 ? value - 256 ** count : value;
  };
  const mark = (): void => {
    outerStacks.push(stack);
    stack = [];
  };

  const opcodes = new Map<number, () => unknown>([
    [0x80, () => take(1)], // PROTO
    [0x95, () => take(8)], // FRAME
    [0x28, mark], // MARK
    [0x4e, () => push(null)], // NONE
    [0x88, () => push(true)], // NEWTRUE
    [0x89, () => push(false)], // NEWFALSE
    [0x4b, () => push(unsigned(1))], // BININT1
    [0x4d, () => push(unsigned(2))], // BININT2
    [0x4a, () => push(long(4))], // BININT
    [0x8a, () => push(long(unsigned(1)))], // LONG1
    [0x47, () => push(viewOf(take(8)).getFloat64(0))], // BINFLOAT
    [0x58, () => push(text(unsigned(4)))], // BINUNICODE
    [0x8c, () => push(text(unsigned(1)))], // SHORT_BINUNICODE
    [0x29, () => push([])], // EMPTY_TUPLE
    [0x85, () => push(pop(1))], // TUPLE1
    [0x86, () => push(pop(2))], // TUPLE2
    [0x87, () => push(pop(3))], // TUPLE3
    [0x74, () => push(popToMark())], // TUPLE
    [0x5d, () => push([])], // EMPTY_LIST
    [0x61, () => append(pop(1))], // APPEND
    [0x65, () => append(popToMark())], // APPENDS
    [0x7d, () => push(new Map())], // EMPTY_DICT
    [0x73, () => setItems(pop(2))], // SETITEM
    [0x75, () => setItems(popToMark())], // SETITEMS
    [0x71, () => memo.set(unsigned(1), top())], // BINPUT
    [0x72, () => memo.set(unsigned(4), top())], // LONG_BINPUT
    [0x94, () => memo.set(memo.size, top())], // MEMOIZE
    [0x68, () => recall(unsigned(1))], // BINGET
    [0x6a, () => recall(unsigned(4))], // LONG_BINGET
    [0x63, () => global([line(), line()])], // GLOBAL
    [0x93, () => global(pop(2))], // STACK_GLOBAL
    [0x52, () => call(pop(2))], // REDUCE
    [0x51, () => push(new PersistentId(pop(1)[0]))], // BINPERSID
    [0x62, () => pop(1)], // BUILD, which only sets a state_dict's _metadata
  ]);
  const STOP = 0x2e;
  for (let count = 0; count < MAX_OPCODES; count++) {
    const opcode = unsigned(1);
    if (opcode === STOP) return [top(), at];
    const step = opcodes.get(opcode);
    if (!step) return fail(`is damaged, or holds more than tensors: it has the pickle opcode ${opcode}.`);
    step();
  }
  return fail(`has a pickle over the limit of ${MAX_OPCODES} opcodes.`);
}
