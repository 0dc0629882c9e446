// Every kernel of the op set on awkward shapes. Nothing here is particular to one backend.
import { type Activation, type LossType, normalValues, randomKey, splitKey } from '@langevin/backend';
import * as kernels from '@langevin/backend/kernels';
import * as tf from '@tensorflow/tfjs-core';

type Result = tf.Tensor | tf.Tensor[];

export const KERNEL_TOLERANCE = 2e-5;

export interface KernelCase {
  name: string;
  kernelName: string;
  /** Makes the same inputs on the active backend at every call. */
  inputs(): Record<string, tf.Tensor>;
  run(inputs: Record<string, tf.Tensor>): Result;
  reference(inputs: Record<string, tf.Tensor>): Result;
}

/** A shape, for normal numbers, or a function that makes the tensor. */
export type Source = number[] | (() => tf.Tensor);

export function seeded(label: string, shape: number[]): tf.Tensor {
  return tf.tensor(normalValues(splitKey(randomKey(1), label), tf.util.sizeFromShape(shape)), shape);
}

export const tensorOf = (name: string, source: Source): tf.Tensor =>
  Array.isArray(source) ? seeded(name, source) : source();

function kernelCase<Inputs extends Record<string, tf.Tensor | undefined>, Attributes>(
  kernel: kernels.Kernel<Inputs, Attributes, Result>,
  sources: { [Name in keyof Inputs]: Source },
  attributes: Attributes,
): KernelCase {
  const entries = Object.entries<Source>(sources);
  const shapes = entries.map(([name, source]) => (Array.isArray(source) ? `${name}[${source}]` : name));
  const settings = JSON.stringify(attributes, (key, value) =>
    /Shape$|^keys$/.test(key) ? undefined : value,
  );
  return {
    name: `${kernel.kernelName} ${shapes.join(' ')} ${settings}`,
    kernelName: kernel.kernelName,
    inputs: () => Object.fromEntries(entries.map(([name, source]) => [name, tensorOf(name, source)])),
    run: (inputs) => kernel(inputs as Inputs, attributes),
    reference: (inputs) => kernel.portable(inputs as Inputs, attributes),
  };
}

const ACTIVATIONS: Activation[] = ['identity', 'silu', 'gelu', 'geluTanh', 'relu'];
const LOSS_TYPES: LossType[] = ['mse', 'l1', 'huber'];
const IMAGES = [
  [1, 1, 1, 1],
  [2, 5, 3, 3],
  [3, 7, 4, 13],
  [5, 9, 11, 70],
];

type Conv = [
  input: number[],
  kernel: number[],
  outChannels: number,
  stride: number,
  padding: [number, number],
];

const CONVS: Conv[] = [
  [[1, 1, 1, 1], [3, 3], 1, 1, [1, 1]],
  [[2, 2, 2, 70], [3, 3], 5, 1, [1, 1]],
  [[3, 7, 7, 1], [3, 3], 13, 1, [1, 1]],
  [[2, 9, 6, 13], [3, 3], 1, 1, [1, 1]],
  [[1, 4, 7, 70], [3, 3], 70, 1, [1, 1]],
  [[5, 18, 21, 3], [3, 3], 5, 1, [1, 1]],
  [[11, 21, 19, 3], [3, 3], 1, 1, [1, 1]],
  [[2, 8, 8, 16], [3, 3], 32, 1, [1, 1]],
  [[2, 9, 10, 5], [3, 3], 3, 1, [0, 0]],
  [[2, 8, 5, 3], [3, 3], 5, 1, [0, 1]],
  [[1, 5, 6, 5], [3, 3], 3, 1, [3, 2]],
  [[2, 7, 9, 5], [3, 3], 13, 2, [1, 1]],
  [[3, 8, 6, 13], [3, 3], 3, 2, [0, 1]],
  [[1, 5, 4, 70], [3, 3], 70, 2, [1, 1]],
  [[5, 17, 18, 3], [3, 3], 5, 2, [1, 1]],
  [[2, 1, 1, 3], [3, 3], 5, 2, [1, 1]],
  [[2, 5, 7, 70], [1, 1], 13, 1, [0, 0]],
  [[2, 5, 4, 3], [1, 1], 5, 2, [0, 0]],
  [[1, 3, 4, 5], [1, 1], 3, 1, [2, 1]],
  [[2, 9, 8, 3], [4, 4], 13, 4, [0, 0]],
  [[2, 6, 7, 3], [5, 5], 5, 1, [2, 2]],
  [[2, 6, 7, 5], [2, 3], 3, 1, [1, 0]],
  [[1, 8, 7, 1], [3, 2], 5, 3, [2, 2]],
];

function convCases([x, kernel, outChannels, stride, padding]: Conv): KernelCase[] {
  const reach = (axis: number): number =>
    Math.floor((x[axis + 1] + padding[0] + padding[1] - kernel[axis]) / stride) + 1;
  const weight = [...kernel, x[3], outChannels];
  const y = [x[0], reach(0), reach(1), outChannels];
  const geometry = { inputShape: x, weightShape: weight, outputShape: y, stride, padding };
  return [
    kernelCase(kernels.conv2dKernel, { x, weight }, geometry),
    kernelCase(
      kernels.conv2dKernel,
      { x, weight, bias: [outChannels], shift: [x[0], outChannels], residual: y },
      geometry,
    ),
    kernelCase(kernels.conv2dInputGradientKernel, { dy: y, weight }, geometry),
    kernelCase(kernels.conv2dWeightGradientKernel, { x, dy: y }, geometry),
  ];
}

type Window = [
  input: number[],
  kernel: number[],
  stride: number,
  dilation: number,
  padding: [number, number],
  columnPadding: [number, number],
];

const WINDOWS: Window[] = [
  [[1, 1, 1, 1], [1, 3], 1, 1, [0, 0], [1, 1]],
  [[2, 1, 9, 3], [1, 1], 1, 1, [0, 0], [0, 2]],
  [[2, 1, 101, 70], [1, 5], 1, 3, [0, 0], [12, 0]],
  [[2, 1, 97, 37], [1, 4], 2, 1, [0, 0], [1, 2]],
  [[3, 1, 17, 5], [1, 3], 3, 2, [0, 0], [2, 2]],
  [[1, 1, 4, 2], [1, 3], 1, 8, [0, 0], [8, 8]],
  [[2, 8, 8, 16], [3, 3], 1, 1, [1, 1], [0, 2]],
  [[2, 9, 8, 5], [3, 3], 1, 2, [2, 2], [2, 2]],
  [[2, 7, 6, 19], [5, 2], 2, 1, [2, 2], [0, 1]],
  [[1, 9, 7, 3], [2, 3], 2, 2, [1, 0], [3, 2]],
  [[6, 12, 13, 20], [3, 5], 1, 1, [1, 1], [2, 2]],
];

function windowCases([x, kernel, stride, dilation, padding, columnPadding]: Window): KernelCase[] {
  const reach = [padding, columnPadding].map(
    ([before, after], axis) =>
      Math.floor((x[axis + 1] + before + after - (kernel[axis] - 1) * dilation - 1) / stride) + 1,
  );
  const window = { inputShape: x, stride, dilation, padding, columnPadding };
  const dense = { ...window, weightShape: [...kernel, x[3], 5], outputShape: [x[0], ...reach, 5] };
  const depthwise = { ...window, weightShape: [...kernel, x[3]], outputShape: [x[0], ...reach, x[3]] };
  const { weightShape: weight, outputShape: y } = dense;
  const { weightShape: filter, outputShape: filtered } = depthwise;
  return [
    kernelCase(kernels.generalConvKernel, { x, weight, bias: [5], shift: [x[0], 5], residual: y }, dense),
    kernelCase(kernels.generalConvInputGradientKernel, { dy: y, weight }, dense),
    kernelCase(kernels.generalConvWeightGradientKernel, { x, dy: y }, dense),
    kernelCase(
      kernels.depthwiseConvKernel,
      { x, weight: filter, ...(stride === 1 && { bias: [x[3]] }) },
      depthwise,
    ),
    kernelCase(kernels.depthwiseConvInputGradientKernel, { dy: filtered, weight: filter }, depthwise),
    kernelCase(kernels.depthwiseConvWeightGradientKernel, { x, dy: filtered }, depthwise),
  ];
}

function linearCases([rows, inputs, outputs]: [number[], number, number]): KernelCase[] {
  const [x, weight, y] = [
    [...rows, inputs],
    [inputs, outputs],
    [...rows, outputs],
  ];
  return [
    kernelCase(kernels.linearKernel, { x, weight }, {}),
    kernelCase(kernels.linearKernel, { x, weight, bias: [outputs] }, {}),
    kernelCase(kernels.linearKernel, { x, weight, bias: [outputs], residual: y }, {}),
    kernelCase(kernels.linearInputGradientKernel, { dy: y, weight }, {}),
    kernelCase(kernels.linearWeightGradientKernel, { x, dy: y }, {}),
  ];
}

function groupNormCases([x, groups]: [number[], number], index: number): KernelCase[] {
  const affine = index % 2 === 0 ? x.slice(-1) : [x[0], x[x.length - 1]];
  const inputs = { x, scale: affine, shift: affine };
  const statistics = (): tf.Tensor => tf.add(tf.abs(seeded('statistics', [x[0], groups, 2])), 0.5);
  return ACTIVATIONS.flatMap((activation) => [
    kernelCase(kernels.groupNormKernel, inputs, { groups, epsilon: 1e-5, activation }),
    kernelCase(
      kernels.groupNormGradientKernel,
      { ...inputs, statistics, dy: x },
      { groups, epsilon: 1e-5, activation },
    ),
  ]);
}

type Attention = [
  query: number[],
  keys: number,
  heads: number,
  options?: { masked?: boolean; causal?: boolean; bias?: number[]; keyHeads?: number; scale?: number },
];

function attentionCases([query, keys, heads, options = {}]: Attention): KernelCase[] {
  const [batch, headWidth] = [query[0], query[query.length - 1] / heads];
  const { masked, bias, causal = false, keyHeads = heads, scale = headWidth ** -0.5 } = options;
  const key = [batch, keys, keyHeads * headWidth];
  // The second sample keeps no key, and the third leaves out its first, which is all that a causal query 0 sees.
  const kept = Array.from({ length: batch * keys }, (_, index) =>
    Number(Math.floor(index / keys) !== 1 && index % 3 !== 1 && index !== 2 * keys),
  );
  const inputs = {
    ...{ query, key, value: key },
    ...(masked && { mask: (): tf.Tensor => tf.tensor(kept, [batch, keys]) }),
    ...(bias && { bias: [...bias, tf.util.sizeFromShape(query.slice(1, -1)), keys] }),
  };
  const attributes = { heads, keyHeads, causal, scale };
  return [
    kernelCase(kernels.attentionKernel, inputs, attributes),
    kernelCase(
      kernels.attentionGradientKernel,
      { ...inputs, dy: query },
      { ...attributes, withScores: !!bias },
    ),
  ];
}

/** A bias that hides keys as PyTorch's masks do: query i keeps those from i on, so a whole block may be hidden. */
function infiniteBiasCases(): KernelCase[] {
  const x = [1, 37, 4];
  const bias = (): tf.Tensor =>
    tf.tensor(
      Array.from({ length: 37 * 37 }, (_, pair) => (pair % 37 < Math.floor(pair / 37) ? -Infinity : 0)),
      [1, 1, 37, 37],
    );
  const inputs = { query: x, key: x, value: x, bias };
  const attributes = { heads: 2, keyHeads: 2, causal: false, scale: 0.75 };
  return [
    kernelCase(kernels.attentionKernel, inputs, attributes),
    kernelCase(kernels.attentionGradientKernel, { ...inputs, dy: x }, { ...attributes, withScores: true }),
  ];
}

function headCases([x, heads]: [number[], number]): KernelCase[] {
  const [batch, tokens, width] = [x[0], tf.util.sizeFromShape(x.slice(1, -1)), x[x.length - 1] / heads];
  const [shared, own] = [[], [batch]].map((leading) => [...leading, tokens, Math.ceil(width / 2)]);
  const even = x.with(-1, 2 * heads * shared[1]);
  return [
    kernelCase(kernels.rmsNormKernel, { x, weight: [width] }, { epsilon: 1e-2 }),
    kernelCase(kernels.rmsNormGradientKernel, { x, weight: [width], dy: x }, { epsilon: 1e-2 }),
    ...(['interleaved', 'halves'] as const).flatMap((pairs) => [
      kernelCase(kernels.rotaryKernel, { x: even, cos: shared, sin: shared }, { pairs, inverse: false }),
      kernelCase(kernels.rotaryKernel, { x: even, cos: own, sin: own }, { pairs, inverse: true }),
    ]),
  ];
}

function tokenCases(x: number[]): KernelCase[] {
  const row = [x[0], x[2]];
  return [
    kernelCase(kernels.layerNormKernel, { x, scale: row, shift: row }, { epsilon: 1e-6 }),
    kernelCase(kernels.layerNormGradientKernel, { x, scale: row, dy: x }, { epsilon: 1e-6 }),
    kernelCase(kernels.gatedSumKernel, { x, gate: row, branch: x }, {}),
    kernelCase(kernels.gatedSumGradientKernel, { gate: row, branch: x, dy: x }, {}),
  ];
}

function imageCases(x: number[]): KernelCase[] {
  const [batch, height, width, channels] = x;
  const keys = Array.from({ length: batch }, (_, sample) => splitKey(randomKey(2), sample));
  const weights = keys.map((_, sample) => 0.5 + sample);
  const wide = (): tf.Tensor => tf.mul(seeded('x', x), 4);
  return [
    ...ACTIVATIONS.flatMap((activation) => [
      kernelCase(kernels.activateKernel, { x }, { activation }),
      kernelCase(kernels.activateGradientKernel, { x: wide, dy: x }, { activation }),
    ]),
    ...LOSS_TYPES.flatMap((lossType) => [
      kernelCase(kernels.lossKernel, { prediction: x, target: x }, { lossType, weights }),
      kernelCase(kernels.lossGradientKernel, { prediction: x, target: x, dy: [] }, { lossType, weights }),
    ]),
    kernelCase(
      kernels.lossKernel,
      { prediction: x, target: x },
      { lossType: 'mse', weights, allowOvershoot: true },
    ),
    kernelCase(
      kernels.lossGradientKernel,
      { prediction: x, target: x, dy: [] },
      { lossType: 'l1', weights, allowOvershoot: true },
    ),
    kernelCase(kernels.combineKernel, { 0: x }, { coefficients: [-2] }),
    kernelCase(
      kernels.combineKernel,
      { 0: x, 1: x, 2: x },
      { coefficients: [weights, 0.3, weights.toReversed()] },
    ),
    kernelCase(kernels.joinChannelsKernel, { first: x, second: [batch, height, width, 5] }, {}),
    kernelCase(kernels.sliceChannelsKernel, { x }, { start: channels >> 1, count: Math.ceil(channels / 3) }),
    kernelCase(kernels.upsampleKernel, { x }, { height: 2 * height, width: 2 * width - 1 }),
    kernelCase(kernels.upsampleKernel, { x }, { height: 2 * height - 1, width: 2 * width }),
    kernelCase(kernels.sumPoolKernel, { x }, { scale: 0.25 }),
    kernelCase(kernels.sumRowsKernel, { x }, { perSample: true }),
    kernelCase(kernels.sumRowsKernel, { x }, { perSample: false }),
    kernelCase(kernels.normalNoiseKernel, {}, { keys, shape: x }),
    kernelCase(kernels.dropoutKernel, { x }, { keys, rate: 0.3 }),
  ];
}

function vectorCases(size: number): KernelCase[] {
  const x = [size];
  const second = (): tf.Tensor => tf.square(seeded('second', x));
  const adam = { learningRate: 0.01, beta1: 0.9, beta2: 0.999, epsilon: 1e-8, weightDecay: 0.1, step: 3 };
  const rows = [4, 0, 4, 2];
  const long = Math.min(size, 300);
  const matrices = [
    { offset: 1, rows: long, columns: 19, scale: 0.2 },
    { offset: 1 + 19 * long, rows: 19, columns: 70, scale: -0.1 },
    { offset: 1333 + 19 * long, rows: 3, columns: long, scale: 0.3 },
  ];
  const length = 1333 + 22 * long + (size % 2);
  return [
    kernelCase(kernels.flattenKernel, { 0: [3, 1], 1: x, 2: [], 3: [2, size] }, {}),
    kernelCase(kernels.unflattenKernel, { flat: [3 * size + 4] }, { shapes: [[3, 1], x, [], [2, size]] }),
    kernelCase(kernels.sumOfSquaresKernel, { x }, {}),
    ...[1, 3].map((limit) =>
      kernelCase(kernels.clipNormKernel, { x, sumOfSquares: () => tf.scalar(4) }, { limit }),
    ),
    kernelCase(kernels.adamKernel, { gradient: x, first: x, second, weights: x }, adam),
    kernelCase(kernels.orthogonalizeKernel, { x: [length], rest: [length] }, { matrices }),
    kernelCase(kernels.embeddingKernel, { table: [5, size] }, { rows }),
    kernelCase(kernels.embeddingGradientKernel, { dy: [4, size] }, { rows, tableRows: 5 }),
  ];
}

const LINEARS: [rows: number[], inputs: number, outputs: number][] = [
  [[1], 1, 1],
  [[2, 3], 5, 3],
  [[1], 70, 13],
  [[7], 270, 261],
  [[3, 91], 70, 13],
  [[131], 3, 70],
];
const GROUP_NORMS: [shape: number[], groups: number][] = [
  [[1, 1, 1, 1], 1],
  [[2, 1, 1, 3], 1],
  [[3, 5, 3, 13], 13],
  [[2, 9, 7, 5], 1],
  [[1, 9, 11, 70], 14],
  [[4, 61, 16], 8],
];
const CROSS_ATTENTIONS: Attention[] = [
  [[2, 3, 2], 1, 1],
  [[3, 5, 6], 5, 3],
  [[3, 7, 7, 16], 11, 2],
  [[2, 3, 70], 77, 5],
  [[1, 37, 5], 261, 1],
];
const ATTENTIONS: Attention[] = [
  [[1, 1, 1], 1, 1],
  [[3, 7, 7, 16], 49, 2],
  [[2, 37, 70], 37, 5],
  [[1, 261, 5], 261, 1],
  ...CROSS_ATTENTIONS,
  ...CROSS_ATTENTIONS.map(([query, keys, heads]): Attention => [query, keys, heads, { masked: true }]),
  [[2, 70, 6], 70, 2, { causal: true }],
  [[3, 37, 5], 9, 1, { causal: true, masked: true }],
  [[2, 5, 6], 41, 3, { bias: [1, 3], scale: 1 }],
  [[2, 35, 6], 7, 2, { bias: [2, 1] }],
  [[2, 37, 30], 35, 6, { keyHeads: 2 }],
  [[3, 34, 32], 39, 4, { keyHeads: 1, causal: true, masked: true, bias: [3, 4], scale: 0.2 }],
];
const HEADS: [shape: number[], heads: number][] = [
  [[1, 1, 1], 1],
  [[2, 3, 15], 3],
  [[3, 4, 5, 32], 2],
  [[2, 67, 70], 1],
];

function halfCases(size: number): KernelCase[] {
  return (['float16', 'bfloat16'] as const).flatMap((dtype) => [
    kernelCase(kernels.narrowKernel, { x: [size] }, { dtype }),
    kernelCase(
      kernels.widenKernel,
      { packed: () => kernels.narrowKernel.portable({ x: seeded('x', [size]) }, { dtype }) },
      { dtype, shape: [size] },
    ),
  ]);
}

export const KERNEL_CASES: KernelCase[] = [
  ...[1, 2, 3, 9001].flatMap(halfCases),
  ...CONVS.flatMap(convCases),
  ...WINDOWS.flatMap(windowCases),
  ...LINEARS.flatMap(linearCases),
  ...GROUP_NORMS.flatMap(groupNormCases),
  ...ATTENTIONS.flatMap(attentionCases),
  ...infiniteBiasCases(),
  ...HEADS.flatMap(headCases),
  ...[
    [1, 1, 1],
    [2, 3, 5],
    [3, 5, 13],
    [3, 130, 70],
  ].flatMap(tokenCases),
  ...IMAGES.flatMap(imageCases),
  ...[1, 13, 9001].flatMap(vectorCases),
];
