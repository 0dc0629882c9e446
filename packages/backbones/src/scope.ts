import { type Key, normalValues, uniformValues } from '@langevin/backend';
import { InputError } from '@langevin/config';

/** Draws the starting values of a parameter. */
export type Initializer = (key: Key, size: number) => Float32Array;

export const initializers = {
  constant:
    (value: number): Initializer =>
    (_, size) =>
      new Float32Array(size).fill(value),
  normal:
    (deviation: number): Initializer =>
    (key, size) =>
      normalValues(key, size).map((z) => z * deviation),
  /** Uniform between −bound and bound. */
  uniform:
    (bound: number): Initializer =>
    (key, size) =>
      uniformValues(key, size).map((u) => (2 * u - 1) * bound),
};

/** A declared parameter. It holds no values: a `Pass` looks them up. */
export interface Parameter {
  readonly name: string;
  readonly shape: readonly number[];
  /** Its place in the flat vector. */
  readonly offset: number;
  readonly size: number;
  readonly initializer: Initializer;
}

/** The flat vector must fit one typed array and one GPU buffer. */
const MAX_PARAMETERS = 2 ** 30;

/** Declares parameters under a dotted prefix. Their order is that of the flat vector. */
export class Scope {
  readonly #prefix: string;
  readonly #declared: Map<string, Parameter>;

  constructor(prefix = '', declared = new Map<string, Parameter>()) {
    this.#prefix = prefix;
    this.#declared = declared;
  }

  /** Everything declared so far, in all scopes of this network. */
  get parameters(): Parameter[] {
    return [...this.#declared.values()];
  }

  child(...path: (string | number)[]): Scope {
    return new Scope(`${this.#prefix}${path.join('.')}.`, this.#declared);
  }

  parameter(localName: string, shape: readonly number[], initializer: Initializer): Parameter {
    const name = this.#prefix + localName;
    if (this.#declared.has(name)) throw new InputError(`The network declares the parameter "${name}" twice.`);
    if (!shape.every((axis) => Number.isInteger(axis) && axis > 0)) {
      throw new InputError(`The parameter "${name}" cannot have the shape [${shape.join(', ')}].`);
    }
    const previous = this.parameters.at(-1);
    const offset = previous ? previous.offset + previous.size : 0;
    const size = shape.reduce((product, axis) => product * axis, 1);
    if (offset + size > MAX_PARAMETERS) {
      throw new InputError(
        `The network has more than ${MAX_PARAMETERS} parameters, which is the limit. Make it narrower.`,
      );
    }
    const parameter = { name, shape, offset, size, initializer };
    this.#declared.set(name, parameter);
    return parameter;
  }
}
