import { type Command, InvalidArgumentError } from 'commander';

export const BACKENDS = ['auto', 'wasm', 'cpu', 'webgpu', 'cuda', 'native'] as const;
export type BackendName = (typeof BACKENDS)[number];

export function wholeNumber(least: number, most = Number.MAX_SAFE_INTEGER): (text: string) => number {
  return (text) => {
    const value = Number(text);
    if (value > most) throw new InvalidArgumentError(`The limit is ${most}.`);
    if (text.trim() !== '' && Number.isSafeInteger(value) && value >= least) return value;
    throw new InvalidArgumentError(`Expected a whole number from ${least} up.`);
  };
}

export function amount(text: string): number {
  const value = Number(text);
  if (text.trim() !== '' && Number.isFinite(value) && value >= 0) return value;
  throw new InvalidArgumentError('Expected a number from 0 up.');
}

export function positiveAmount(text: string): number {
  if (Number(text) > 0) return amount(text);
  throw new InvalidArgumentError('Expected a number above 0.');
}

export function signedAmount(text: string): number {
  const value = Number(text);
  if (text.trim() !== '' && Number.isFinite(value)) return value;
  throw new InvalidArgumentError('Expected a number.');
}

export function path(text: string): string {
  if (text === '') throw new InvalidArgumentError('Expected a path.');
  return text;
}

/** WxH, as [height, width]. */
export function imageSize(text: string): [number, number] {
  const [, width, height = width] = /^([1-9]\d{0,4})(?:[x×]([1-9]\d{0,4}))?$/i.exec(text) ?? [];
  if (width) return [Number(height), Number(width)];
  throw new InvalidArgumentError('Expected a width and a height, such as 768x512.');
}

/** For a flag that may be repeated, and may be empty. */
export const anotherText = (text: string, earlier: string[] = []): string[] => [...earlier, text];

/** For a flag that may be repeated. */
export function another(text: string, earlier: string[] = []): string[] {
  return [...earlier, path(text)];
}

/** Makes `command` refuse a second value for a flag that holds one, which would else replace the first in silence. */
export function refuseRepeats(command: Command): void {
  for (const option of command.options) {
    if (option.parseArg === another || option.parseArg === anotherText) continue;
    const given = new Set<string | null | undefined>();
    command.on(`option:${option.name()}`, (value?: string | null) => {
      if (given.add(value).size === 1) return;
      const values = [...given].map((each) => JSON.stringify(each ?? '')).join(' and ');
      command.error(`error: ${option.long} can be given only once, but it is both ${values}.`);
    });
  }
}
