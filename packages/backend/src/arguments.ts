// Checks of what a JavaScript caller can get wrong without a type error. Those of tensors are in shapes.ts.
import { InputError } from '@langevin/config';
import { isDryRun } from './memory/dry-run.js';

/** 4 GB of float32: all of WebAssembly's memory, and more than a GPU binds at once. */
const MAX_ENTRIES = 2 ** 30;

/** Call it before allocating an array of this shape. */
export function expectSize(what: string, shape: readonly number[]): void {
  if (!shape.every((size) => Number.isInteger(size) && size >= 0)) {
    throw new InputError(
      `${what} would have the shape [${shape.join(', ')}]: expected whole numbers, 0 or more.`,
    );
  }
  if (shape.reduce((product, size) => product * size, 1) > MAX_ENTRIES && !isDryRun()) {
    throw new InputError(
      `${what} would have the shape [${shape.join(', ')}], but the limit is ${MAX_ENTRIES} entries.`,
    );
  }
}

export function expectEpsilon(what: string, epsilon: number): void {
  if (!(Number.isFinite(epsilon) && epsilon >= 0))
    throw new InputError(`The epsilon of ${what} is ${epsilon}: expected a number, 0 or more.`);
}
