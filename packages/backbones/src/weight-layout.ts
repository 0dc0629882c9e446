import type { FrozenTensor } from '@langevin/backend/internal';
import { InputError } from '@langevin/config';
import { type AdapterConfig, adapterParameters } from './adapters.js';
import { MAX_TENSOR_SIZE, type Parameter } from './scope.js';

export const parameterCount = (parameters: readonly Parameter[]): number =>
  parameters.reduce((total, { size }) => total + size, 0);

/** Where each of a network's parameters is held. The live weights, their EMA and all clones share one. */
export class WeightLayout {
  /** The parts of the flat vector: the parameters that are not frozen, and then those of the adapters. */
  readonly trainable: readonly Parameter[];
  readonly byName = new Map<string, Parameter>();
  /** For each name in `trainable`, its index there. */
  readonly indices: ReadonlyMap<string, number>;

  /** `frozen` goes by the name of a parameter, and `adapters` by that of the weight that each adapts. */
  constructor(
    declared: readonly Parameter[],
    readonly frozen: ReadonlyMap<string, FrozenTensor> = new Map(),
    readonly adapters: ReadonlyMap<string, AdapterConfig> = new Map(),
  ) {
    const added = declared.flatMap((weight) => {
      const adapter = adapters.get(weight.name);
      return adapter ? adapterParameters(weight, adapter.rank) : [];
    });
    for (const parameter of [...declared, ...added]) {
      if (this.byName.has(parameter.name))
        throw new InputError(`The weights have two parameters called "${parameter.name}".`);
      this.byName.set(parameter.name, parameter);
    }
    let length = 0;
    this.trainable = [...declared.filter(({ name }) => !frozen.has(name)), ...added].map((parameter) => {
      const offset = length;
      length += parameter.size;
      return offset === parameter.offset ? parameter : { ...parameter, offset };
    });
    if (length > MAX_TENSOR_SIZE) {
      throw new InputError(
        `The network has more than ${MAX_TENSOR_SIZE} parameters to train, which is the limit. Make it narrower, or load it frozen.`,
      );
    }
    this.indices = new Map(this.trainable.map(({ name }, index) => [name, index]));
  }
}
