// The option `weights` of the loaders: which weights it quantises, and to what.
import type { Parameter, Weights } from '@langevin/backbones';
import { yieldToEventLoop } from '@langevin/backend';
import { byteLengthOf, type FrozenTensor, isQuantized } from '@langevin/backend/internal';
import { InputError, type Precision, warn } from '@langevin/config';
import { storedWeightOf } from '../checkpoint/checkpoint-weights.js';
import type { Module } from './module.js';

export const QUANTIZED_FORMATS = { int8: 'q8_0', int4: 'q4_0' } as const;

/** A layer smaller than 256×256 has little to save. */
const LEAST_SIZE = 2 ** 16;

/** A 1×1 convolution is a linear layer too. Its inputs must fill whole blocks. */
const isLargeLinear = ({ shape, size }: Parameter): boolean =>
  size >= LEAST_SIZE && shape.slice(0, -2).every((taps) => taps === 1) && (shape.at(-2) as number) % 32 === 0;

/** Whether a loader freezes the weights, given its options and what it does by default. */
export function freezes(
  { frozen, weights }: { frozen?: boolean; weights?: Precision },
  usually = false,
): boolean {
  if (weights && frozen === false)
    throw new InputError(
      `weights is "${weights}", but only frozen weights can be quantised. Leave out frozen: false.`,
    );
  return frozen ?? (weights !== undefined || usually);
}

/** The frozen weights that may be quantised. Conditioners, the first and the last layer, and those that ask for it stay in float. */
export const largeLinears = (module: Module): FrozenTensor[] =>
  module.parameters
    .filter((each) => each.isAdaptable && !each.name.startsWith('conditions.'))
    .slice(1, -1)
    .filter((each) => !each.staysFloat && isLargeLinear(each))
    .flatMap((each) => module.weights.layout.frozen.get(each.name) ?? []);

/** The weights of the large linear layers that are yet to be quantised. If there are none, it warns of `name`. */
export function quantizable(module: Module, weights: Precision, name: string): FrozenTensor[] {
  const [format, tensors] = [QUANTIZED_FORMATS[weights], largeLinears(module)];
  const larger = tensors.filter(
    (each) => !isQuantized(each.format) || byteLengthOf(each.format, 256) > byteLengthOf(format, 256),
  );
  if (larger.length === 0 && !tensors.some((each) => each.format === format))
    warn(
      `${weights} weights have no effect on ${name}, which ${tensors.length > 0 ? 'is quantised already' : 'has no large linear layer'}.`,
    );
  return larger;
}

/** Makes the copies that `quantizeModule` has put off, a weight at a time. */
export async function settleWeights({ frozenTensors }: Weights, signal?: AbortSignal): Promise<void> {
  for (const tensor of frozenTensors) {
    if (tensor.isPending) await yieldToEventLoop(signal);
    tensor.settle();
  }
}

/** Quantises a module that has just been loaded. Each weight is rounded at its first use. */
export async function quantizeModule(
  module: Module,
  name: string,
  { weights, signal, isSeldomUsed }: { weights?: Precision; signal?: AbortSignal; isSeldomUsed?: boolean },
): Promise<void> {
  if (!weights) return;
  for (const tensor of quantizable(module, weights, name)) {
    await yieldToEventLoop(signal);
    // Merging a LoRA leaves a weight on the backend.
    if (!tensor.stored) tensor.moveTo(await storedWeightOf(tensor));
    tensor.quantize(QUANTIZED_FORMATS[weights], isSeldomUsed);
  }
}
