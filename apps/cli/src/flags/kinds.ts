// The kinds of flag. A table of flags defines a command's options, and also the type of what the command gets.
import { existsSync } from 'node:fs';
import type { Margins } from '@langevin/models';
import { type Command, InvalidArgumentError, Option } from 'commander';

export interface Flag<Value = unknown> {
  /** As the help shows it, such as `<n>`. A switch has none. */
  placeholder?: string;
  help: string;
  /** `earlier` is what the flag has gathered, if it may be repeated. */
  parse?(text: string, earlier?: Value): Value;
  choices?: readonly string[];
  default?: Value;
  isRequired?: boolean;
  isRepeated?: boolean;
  /** Whether it is spelt `--no-…`, and gives `false`. */
  isNegated?: boolean;
  conflicts?: string;
}

type ValueOf<Each> = Each extends Flag<infer Value> ? Value : never;

/** What a command with this table of flags is given. */
export type Values<Table> = { [Key in keyof Table]?: ValueOf<Table[Key]> } & {
  [Key in keyof Table as Table[Key] extends { isRequired: true } ? Key : never]: ValueOf<Table[Key]>;
};

function refuse(message: string): never {
  throw new InvalidArgumentError(message);
}

const numberIn = (text: string): number => (text.trim() === '' ? Number.NaN : Number(text));

export function count(help: string, least = 1, most = Number.MAX_SAFE_INTEGER): Flag<number> {
  const parse = (text: string): number => {
    const value = numberIn(text);
    if (value > most) refuse(`The limit is ${most}.`);
    return Number.isInteger(value) && value >= least
      ? value
      : refuse(`Expected a whole number from ${least} up.`);
  };
  return { placeholder: '<n>', help, parse };
}

const RANGES = {
  'a number': (): boolean => true,
  'a number from 0 up': (value: number): boolean => value >= 0,
  'a number above 0': (value: number): boolean => value > 0,
};

export function amount(help: string, range: keyof typeof RANGES = 'a number from 0 up'): Flag<number> {
  const parse = (text: string): number => {
    const value = numberIn(text);
    return Number.isFinite(value) && RANGES[range](value) ? value : refuse(`Expected ${range}.`);
  };
  return { placeholder: '<x>', help, parse };
}

export const parsePath = (text: string): string => text || refuse('Expected a path.');

export const path = (placeholder: string, help: string): Flag<string> => ({
  placeholder,
  help,
  parse: parsePath,
});

export const text = (placeholder: string, help: string): Flag<string> => ({ placeholder, help });

export const toggle = (help: string): Flag<boolean> => ({ help });

export function choice<const Value extends string>(
  placeholder: string,
  help: string,
  choices: readonly Value[],
): Flag<Value> {
  return { placeholder, help, choices };
}

/** WxH, as [height, width]. */
export function size(help: string): Flag<[height: number, width: number]> {
  const parse = (text: string): [number, number] => {
    const [, width, height = width] = /^([1-9]\d{0,4})(?:[x×]([1-9]\d{0,4}))?$/i.exec(text) ?? [];
    return width
      ? [Number(height), Number(width)]
      : refuse('Expected a width and a height, such as 768x512, or one number for both.');
  };
  return { placeholder: '<WxH>', help, parse };
}

/** FROM-TO, two shares of a whole. It stays text, as a picture records it. */
export function shares(help: string): Flag<string> {
  const parse = (text: string): string => {
    const [from, to] = /^([\d.]+)-([\d.]+)$/.exec(text)?.slice(1).map(Number) ?? [];
    return from < to && to <= 1
      ? text
      : refuse('Expected a start and a later end from 0 to 1, such as 0-0.6.');
  };
  return { placeholder: '<from-to>', help, parse };
}

/** Pixels by side, or one number for all four. */
export function margins(help: string): Flag<Margins> {
  const parse = (text: string, earlier: Margins = {}): Margins => {
    const all = { ...earlier };
    for (const part of text.split(',')) {
      const [, side, pixels] =
        /^(?:(top|right|bottom|left)=)?(\d{1,5})$/.exec(part.trim().toLowerCase()) ?? [];
      if (!pixels)
        refuse(
          'Expected pixels for top, right, bottom or left, such as left=64,right=64, or one number for all.',
        );
      for (const each of (side ? [side] : ['top', 'right', 'bottom', 'left']) as (keyof Margins)[]) {
        if (each in all) refuse(`"${each}" can be given only once.`);
        all[each] = Number(pixels);
      }
    }
    return all;
  };
  return { placeholder: '<sides>', help, parse, isRepeated: true };
}

/** Paths by the name of a condition. A path with no name is that of `image`. */
export function namedPaths(help: string): Flag<Record<string, string>> {
  const parse = (text: string, earlier: Record<string, string> = {}): Record<string, string> => {
    const [, name = 'image', given = text] = (!existsSync(text) && /^([a-z]\w*)=(.*)$/i.exec(text)) || [];
    if (Object.hasOwn(earlier, name))
      refuse(`"${name}" can be given only once. For several conditions, write each as NAME=PATH.`);
    return { ...earlier, [name]: parsePath(given) };
  };
  return {
    placeholder: '<path>',
    help: `${help}. For several, repeat it as NAME=PATH`,
    parse,
    isRepeated: true,
  };
}

export function repeated<Value>({ placeholder, help, parse }: Flag<Value>): Flag<Value[]> {
  const gather = (text: string, earlier: Value[] = []): Value[] => [
    ...earlier,
    parse ? parse(text) : (text as Value),
  ];
  return { placeholder, help: `${help} (may be repeated)`, parse: gather, isRepeated: true };
}

/** A flag that always has a value: the user's, or else `fallback`. */
export function required<Value>(flag: Flag<Value>, fallback?: Value): Flag<Value> & { isRequired: true } {
  return { ...flag, default: fallback, isRequired: true };
}

/** A second value for a flag that holds one would else replace the first in silence. */
function refuseRepeats(command: Command, option: Option): void {
  const given = new Set<string | null | undefined>();
  command.on(`option:${option.name()}`, (value?: string | null) => {
    if (given.add(value).size === 1) return;
    const values = [...given].map((each) => JSON.stringify(each ?? '')).join(' and ');
    command.error(`error: ${option.long} can be given only once, but it is both ${values}.`);
  });
}

/** The key `batchSize` becomes the flag `--batch-size`. */
export function addFlags(command: Command, table: Record<string, Flag>): void {
  for (const [key, flag] of Object.entries(table)) {
    const name = (flag.isNegated ? 'no-' : '') + key.replace(/[A-Z]/g, '-$&').toLowerCase();
    const option = new Option(`--${name} ${flag.placeholder ?? ''}`.trim(), flag.help);
    if (flag.parse) option.argParser(flag.parse);
    if (flag.choices) option.choices(flag.choices);
    option
      .default(flag.default)
      .makeOptionMandatory(flag.isRequired === true)
      .conflicts(flag.conflicts ?? []);
    command.addOption(option);
    if (!flag.isRepeated) refuseRepeats(command, option);
  }
}
