// The shapes of each kernel's results, from those of its inputs.
import * as tf from '@tensorflow/tfjs-core';

type Shapes = Record<string, number[]>;
// biome-ignore lint/suspicious/noExplicitAny: each kernel has attributes of its own, and tfjs passes them untyped.
type Rule = (shapes: Shapes, attributes: any, inputs: Record<string, tf.Tensor>) => number[][];

const { backend_util, slice_util, util } = tf;
const first = (shapes: Shapes): number[] => shapes.x ?? Object.values(shapes)[0];
const axisOf = (axis: number, rank: number): number => (axis + rank) % rank;
const inserted = (shape: number[], axis: number, size: number): number[] =>
  shape.toSpliced(axisOf(axis, shape.length + 1), 0, size);
const broadcast = (...shapes: number[][]): number[] =>
  shapes.reduce((a, b) => backend_util.assertAndGetBroadcastShape(a, b));

const COMPARISONS = 'Equal NotEqual Greater GreaterEqual Less LessEqual';

/** Each key lists kernels. Those of the op set go without their prefix. */
const RULES: Record<string, Rule> = {
  'Activate Attention Combine GatedSum LayerNorm RmsNorm Rotary Identity Cast Abs Neg Exp Log Sqrt Rsqrt Square Reciprocal Sin Cos Tanh Erf Sigmoid Softplus Relu LeakyRelu Elu Floor Round ClipByValue Softmax Cumsum Reverse OnesLike ZerosLike':
    (shapes) => [first(shapes)],
  [`Add AddN Sub Multiply RealDiv Pow Maximum Minimum SquaredDifference Select ${COMPARISONS}`]: (shapes) => [
    broadcast(...Object.values(shapes)),
  ],
  'Conv2d GeneralConv DepthwiseConv': (_, { outputShape }) => [outputShape],
  Linear: ({ x, weight }) => [x.with(-1, weight[1])],
  GroupNorm: ({ x }, { groups }) => [x, [x[0], groups, 2]],
  Embedding: ({ table }, { rows }) => [[rows.length, table[1]]],
  JoinChannels: ({ first, second }) => [backend_util.computeOutShape([first, second], first.length - 1)],
  SliceChannels: ({ x }, { count }) => [x.with(-1, count)],
  Upsample: ({ x }, { height, width }) => [[x[0], height, width, x[3]]],
  SumPool: ({ x }) => [[x[0], Math.ceil(x[1] / 2), Math.ceil(x[2] / 2), x[3]]],
  'ResizeBilinear ResizeNearestNeighbor': ({ images }, { size }) => [images.toSpliced(1, 2, ...size)],
  'AvgPool MaxPool': ({ x }, { filterSize, strides, pad }) => [
    backend_util.computePool2DInfo(x as tf.Tensor4D['shape'], filterSize, strides, 1, pad).outShape,
  ],
  BatchMatMul: ({ a, b }, { transposeA, transposeB }) => [
    [
      ...broadcast(a.slice(0, -2), b.slice(0, -2)),
      a[a.length - (transposeA ? 1 : 2)],
      b[b.length - (transposeB ? 2 : 1)],
    ],
  ],
  'Sum Mean Max Min': ({ x }, { reductionIndices, axis = reductionIndices, keepDims }) => {
    const axes = util.parseAxisParam(axis, x);
    return [x.flatMap((size, each) => (axes.includes(each) ? (keepDims ? 1 : []) : size))];
  },
  Reshape: ({ x }, { shape }) => [util.inferFromImplicitShape(shape, util.sizeFromShape(x))],
  ExpandDims: ({ input }, { dim }) => [inserted(input, dim, 1)],
  Transpose: ({ x }, { perm }) => [perm.map((axis: number) => x[axis])],
  Tile: ({ x }, { reps }) => [x.map((size, axis) => size * reps[axis])],
  'PadV2 MirrorPad': ({ x }, { paddings }) => [x.map((size, axis) => size + util.sum(paddings[axis]))],
  GatherV2: ({ x, indices }, { axis, batchDims = 0 }) => [
    x.toSpliced(axisOf(axis, x.length), 1, ...indices.slice(batchDims)),
  ],
  Concat: (shapes, { axis }) => [
    backend_util.computeOutShape(Object.values(shapes), axisOf(axis, first(shapes).length)),
  ],
  Pack: (shapes, { axis }) => [inserted(first(shapes), axis, Object.keys(shapes).length)],
  Unpack: ({ value }, { axis }) => new Array(value.at(axis)).fill(value.toSpliced(axis, 1)),
  Slice: (_, { begin, size }, { x }) => [slice_util.parseSliceParams(x, begin, size)[1]],
  SplitV: (_, { numOrSizeSplits, axis }, { x }) =>
    backend_util
      .prepareSplitSize(x, numOrSizeSplits, axisOf(axis, x.rank))
      .map((size) => x.shape.with(axis, size)),
};

const rules = new Map(
  Object.entries(RULES).flatMap(([names, rule]) => names.split(' ').map((name) => [name, rule])),
);

/** The shape and type of each result of a kernel, or nothing if they are not known here. */
export function resultsOf(
  name: string,
  inputs: Record<string, tf.Tensor>,
  attributes: { dtype?: tf.DataType } = {},
): { shape: number[]; dtype: tf.DataType }[] | undefined {
  const shapes = Object.fromEntries(Object.entries(inputs).map(([key, { shape }]) => [key, shape]));
  const given = attributes.dtype ?? (inputs.t ?? Object.values(inputs)[0]).dtype;
  const dtype = COMPARISONS.split(' ').includes(name) ? 'bool' : given;
  return rules
    .get(name)?.(shapes, attributes, inputs)
    .map((shape) => ({ shape, dtype }));
}
