import { expectOptions, InputError } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { expectTensors } from './shapes.js';
import { alias, offTape, withGradient, withoutMissing } from './tape.js';
import { activeBackendName } from './use-backend.js';

const BACKENDS = ['cpu', 'wasm', 'webgpu', 'cuda', 'native'] as const;
type Backend = (typeof BACKENDS)[number];

type Named<Inputs> = { [Name in keyof Inputs]: tf.Tensor | undefined };

/** One way to compute an op. Whatever tensors the two functions make and do not return are freed. */
interface OpKernels<Inputs, Attributes> {
  forward(inputs: Inputs, attributes: Attributes): tf.Tensor;
  /** The gradient of each input that has one, in its shape, from the gradient `dy` of the result. */
  gradient(dy: tf.Tensor, inputs: Inputs, attributes: Attributes): { [Name in keyof Inputs]?: tf.Tensor };
}

/** Its `forward` and `gradient` are the portable version, which must run on any backend. */
interface OpDefinition<Inputs, Attributes> extends OpKernels<Inputs, Attributes> {
  name: string;
  /** Faster versions, by the name of their backend. */
  kernels?: { [Name in Backend]?: Partial<OpKernels<Inputs, Attributes>> };
}

export interface Op<Inputs, Attributes = void> {
  (inputs: Inputs, attributes: Attributes): tf.Tensor;
  /** The same op without its faster kernels. */
  portable(inputs: Inputs, attributes: Attributes): tf.Tensor;
}

/** An op with a gradient of its own. Training keeps only its inputs, and nothing that `forward` makes on the way. */
export function defineOp<Inputs extends Named<Inputs>, Attributes = void>(
  definition: OpDefinition<Inputs, Attributes>,
): Op<Inputs, Attributes> {
  expectOptions('defineOp', definition, ['name', 'forward', 'gradient', 'kernels']);
  const { name, forward, gradient, kernels = {} } = definition;
  if (typeof name !== 'string' || typeof forward !== 'function' || typeof gradient !== 'function')
    throw new InputError('defineOp needs a name, and the functions forward and gradient.');
  expectOptions(`kernels of the op ${name}`, kernels, BACKENDS);
  for (const [backend, own = {}] of Object.entries(kernels))
    expectOptions(`kernels.${backend} of the op ${name}`, own, ['forward', 'gradient']);

  const run = (own: Partial<typeof definition>, inputs: Inputs, attributes: Attributes): tf.Tensor => {
    if (typeof inputs !== 'object' || inputs instanceof tf.Tensor)
      throw new InputError(`${name} takes its tensors by name, as in ${name}({ x }).`);
    const tensors = withoutMissing(inputs);
    expectTensors(name, tensors);
    const compute = (): tf.Tensor => {
      const result = (own.forward ?? forward)(inputs, attributes);
      if (!(result instanceof tf.Tensor)) throw new InputError(`The op ${name} must return one tensor.`);
      // The result may be an input itself, which the tape and the caller must be able to tell from it.
      return alias(result);
    };
    const output = offTape(() => tf.tidy(compute));
    return withGradient(name, { output, inputs: tensors, save: tensors }, (dy, saved) => {
      const partials = withoutMissing((own.gradient ?? gradient)(dy, saved as Inputs, attributes) ?? {});
      return Object.fromEntries(Object.entries(partials).map(([key, each]) => [key, () => alias(each)]));
    });
  };
  return Object.assign(
    (inputs: Inputs, attributes: Attributes) =>
      run(kernels[activeBackendName() as Backend] ?? {}, inputs, attributes),
    { portable: (inputs: Inputs, attributes: Attributes) => run({}, inputs, attributes) },
  );
}
