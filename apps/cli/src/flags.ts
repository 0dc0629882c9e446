import { InvalidArgumentError } from 'commander';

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

/** For a flag that may be repeated. */
export function another(text: string, earlier: string[] = []): string[] {
  return [...earlier, path(text)];
}
