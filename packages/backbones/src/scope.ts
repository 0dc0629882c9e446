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

/** What a parameter says of its role, so that no other code need know it by its name. */
export interface ParameterTraits {
  /** It is the weight of a layer that takes a LoRA adapter. */
  readonly isAdaptable?: boolean;
  /** It is never quantised: it embeds or modulates, so that its error would reach every token. */
  readonly staysFloat?: boolean;
  /** It multiplies the tokens of a condition, whose size training makes up for. */
  readonly readsTokens?: boolean;
  /** It is a table with a row for each label, and a row is added to the bias of this name. */
  readonly labelBias?: string;
  /** Its inputs are the channels of this many pixels in turn. */
  readonly inputPixels?: number;
}

/** A declared parameter. It holds no values: a `Pass` looks them up. */
export interface Parameter extends ParameterTraits {
  readonly name: string;
  readonly shape: readonly number[];
  /** Its place in the flat vector, while nothing is frozen. `weights.parameters` always has the true one. */
  readonly offset: number;
  readonly size: number;
  readonly initializer: Initializer;
}

/** A tensor must fit one typed array and one GPU buffer. */
export const MAX_TENSOR_SIZE = 2 ** 30;

/** Far more than any real network has, and reached in a moment by one that is absurdly deep. */
const MAX_TENSORS = 100_000;

/** For each parameter, all that its network declares. */
const networks = new WeakMap<Parameter, ReadonlyMap<string, Parameter>>();
/** For each network, the length of its flat vector so far. */
const lengths = new WeakMap<ReadonlyMap<string, Parameter>, number>();

const isSamePlace = (a: Parameter, b: Parameter | undefined): boolean =>
  a.name === b?.name && a.offset === b.offset && String(a.shape) === String(b.shape);

/** Whether both are the same parameter of one network, or of two builds of it. */
export function isSameParameter(a: Parameter, b: Parameter): boolean {
  if (a === b) return true;
  if (!isSamePlace(a, b)) return false;
  const [ours, theirs] = [networks.get(a), networks.get(b)];
  // A copy of a parameter has no network to compare.
  if (!ours || !theirs) return true;
  return (
    ours.size === theirs.size && [...ours.values()].every((each) => isSamePlace(each, theirs.get(each.name)))
  );
}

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

  /** The full name of a parameter of this scope. */
  nameOf(localName: string): string {
    return this.#prefix + localName;
  }

  /** Adds traits to a parameter that a layer has declared in this scope. */
  annotate(localName: string, traits: ParameterTraits): void {
    const parameter = this.#declared.get(this.nameOf(localName));
    if (!parameter) throw new InputError(`The network declares no parameter "${this.nameOf(localName)}".`);
    Object.assign(parameter, traits);
  }

  parameter(localName: string, shape: readonly number[], initializer: Initializer): Parameter {
    const name = this.nameOf(localName);
    if (this.#declared.has(name)) throw new InputError(`The network declares the parameter "${name}" twice.`);
    if (!shape.every((axis) => Number.isInteger(axis) && axis > 0)) {
      throw new InputError(`The parameter "${name}" cannot have the shape [${shape.join(', ')}].`);
    }
    if (this.#declared.size >= MAX_TENSORS) {
      throw new InputError(
        `The network has more than ${MAX_TENSORS} parameter tensors, which is the limit. Make it shallower.`,
      );
    }
    const offset = lengths.get(this.#declared) ?? 0;
    const size = shape.reduce((product, axis) => product * axis, 1);
    if (size > MAX_TENSOR_SIZE) {
      throw new InputError(
        `"${name}" has more than ${MAX_TENSOR_SIZE} parameters, which is the limit. Make the network narrower.`,
      );
    }
    const parameter = { name, shape: [...shape], offset, size, initializer };
    this.#declared.set(name, parameter);
    networks.set(parameter, this.#declared);
    lengths.set(this.#declared, offset + size);
    return parameter;
  }
}
