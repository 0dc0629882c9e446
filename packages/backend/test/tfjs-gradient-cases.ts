// The differentiable ops of tfjs-core over their options.
import { permutation, randomKey, splitKey, uniformValues } from '@langevin/backend';
import { valueAndGradients } from '@langevin/backend/autodiff';
import * as tf from '@tensorflow/tfjs-core';

/** `shapes` reads as "2x3 3", with "-" for a scalar. */
type Case = {
  name: string;
  shapes: number[][];
  op: (...inputs) => tf.Tensor | tf.Tensor[];
  refusal?: RegExp;
};

export const CASES: Case[] = [];

function right(name: string, shapes: string, op, refusal?: RegExp) {
  const parsed = shapes.split(' ').map((shape) => (shape === '-' ? [] : shape.split('x').map(Number)));
  CASES.push({ name: `${name} on ${shapes}`, shapes: parsed, op, refusal });
}
const refused = (refusal: RegExp, name: string, shapes: string, op) => right(name, shapes, op, refusal);

const opOf = (path: string) => path.split('.').reduce((owner, key) => owner[key], tf);

/** A case for each list of further arguments. */
function over(path: string, shapes: string, ...argumentLists) {
  const op = opOf(path);
  for (const rest of argumentLists.length > 0 ? argumentLists : [[]])
    right(`${path} ${JSON.stringify(rest)}`, shapes, (...inputs) => op(...inputs, ...rest));
}
const grid = (...choices) =>
  choices.reduce((lists, each) => lists.flatMap((list) => each.map((x) => [...list, x])), [[]]);
const words = (text: string) => text.split(/\s+/);
const positive = (x) => tf.add(x, 2.2);
const ints = (values) => tf.tensor(values, undefined, 'int32');
const BOTH = [false, true];

for (const name of words(`abs acos asin asinh atan atanh ceil clone cos cosh elu erf exp expm1 floor log1p logSigmoid
  logSoftmax neg onesLike relu round selu sigmoid sign sin sinh softmax softplus square step tan tanh zerosLike`))
  over(name, '2x4');
for (const name of words('acosh log reciprocal rsqrt sqrt'))
  right(name, '2x3', (x) => opOf(name)(positive(x)));
right('relu6', '2x4', (x) => tf.relu6(tf.mul(x, 10)));
over('leakyRelu', '2x4', [0.3]);
over('clipByValue', '2x4', [-0.4, 0.5]);
over('cast', '2x4', ['float32']);
right('addN', '2x3 2x3', (a, b) => tf.addN([a, b, a]));
right('dropout', '2x4', (x) => tf.dropout(x, 0.5, [2, 1], 1));

for (const shapes of ['2x3 2x3', '2x3 3', '- 2x3', '2x1x3 4x1', '2x2x1x2x2 2x1x3x1x2']) {
  for (const name of words('add sub mul maximum minimum squaredDifference')) over(name, shapes);
  for (const name of words('div divNoNan atan2 mod'))
    right(name, shapes, (a, b) => opOf(name)(a, positive(b)));
  right('floorDiv', shapes, (a, b) => tf.mul(a, tf.floorDiv(a, positive(b))));
  right('pow', shapes, (a, b) => tf.pow(positive(a), b));
  right('where', shapes, (a, b) => tf.where(tf.greater(a, 0.1), a, b));
}
over('prelu', '2x4 4');
over('prelu', '2x4 -');
over('prelu', '4 2x4');

for (const name of words('sum mean max min prod logSumExp'))
  over(name, '2x3x2', ...grid([null, 0, 1, -1, [0, 2], [2, 0], [-1, 1]], BOTH));
for (const name of ['max', 'min'])
  right(`${name} with ties`, '2x3', (x) => opOf(name)(tf.tile(x, [1, 2]), 1));
right('prod with a zero', '2x3', (x) => tf.prod(tf.sub(x, tf.min(x, 1, true)), 0));
over('norm', '3x4', ...grid([1, 2, Infinity, -Infinity], [null, 0, -1]), ['fro', [0, 1]], [1, [0, 1]]);
over('euclideanNorm', '3x4', [1]);
for (const axis of [null, 1, -1, [0, 2]])
  right(`moments ${axis}`, '2x3x2', (x) => Object.values(tf.moments(x, axis, true)));
over('cumsum', '2x2x2x2', ...grid([0, 1, 2, 3], BOTH, BOTH));
over('cumsum', '2x3x4', [0], [1]);
refused(/cumsum.*-1/, 'cumsum', '2x3x4', (x) => tf.cumsum(x, -1));
refused(/Cumprod/, 'cumprod', '2x3', (x) => tf.cumprod(x, 1));
refused(/TopK/, 'topk', '2x3', (x) => tf.topk(x, 2).values);

over('reshape', '2x3', [[3, -1]]);
over('expandDims', '2x3', [0], [-1]);
over('squeeze', '2x1x3', [], [[1]]);
over('transpose', '2x3x2', [], [[1, 2, 0]]);
over('reverse', '2x3x2', [], [1], [[0, -1]]);
over(
  'slice',
  '3x4',
  [1],
  [
    [1, 1],
    [2, -1],
  ],
  [[0, 2], 2],
);
over(
  'stridedSlice',
  '4x5',
  [
    [0, 1],
    [4, 5],
    [2, 3],
  ],
  [
    [3, 4],
    [0, 0],
    [-1, -2],
  ],
  [[1, 0], [2, 0], [1, 1], 2, 2, 0, 0, 1],
);
over('pad', '2x3', [
  [
    [1, 0],
    [2, 1],
  ],
  3,
]);
over(
  'mirrorPad',
  '3x4',
  ...grid(
    [
      [
        [1, 2],
        [3, 0],
      ],
    ],
    ['reflect', 'symmetric'],
  ),
);
over('mirrorPad', '1x40x40x3', [
  [
    [0, 0],
    [1, 1],
    [1, 1],
    [0, 0],
  ],
  'reflect',
]);
over('tile', '2x3', [[2, 3]], [[1, 1]]);
over('tile', '2x1x2x1x2', [[1, 2, 2, 3, 2]]);
over('broadcastTo', '2x1', [[3, 2, 4]], [[2, 1, 2, 2, 3]]);
over('split', '2x4', [2, 1], [[1, 3], -1], [[1, -1], 1], [1, 0]);
right('split with an unused part', '2x4', (x) => tf.split(x, 2, 1)[1]);
over('unstack', '2x1x3', [0], [1], [-1]);
for (const axis of [0, 1, -1]) right(`concat ${axis}`, '2x3 2x3', (a, b) => tf.concat([a, b, a], axis));
for (const axis of [0, 1, 2, -1]) right(`stack ${axis}`, '2x3 2x3', (a, b) => tf.stack([a, b, a], axis));
right('stack of one', '2x3', (x) => tf.stack([x], 1));
over('depthToSpace', '2x2x1x8', [2]);
over('spaceToBatchND', '1x3x4x2', [
  [2, 2],
  [
    [1, 0],
    [0, 2],
  ],
]);
over('batchToSpaceND', '4x2x2x2', [
  [2, 2],
  [
    [1, 0],
    [0, 2],
  ],
]);
for (const [axis, batchDims] of [
  [0, 0],
  [1, 0],
  [2, 0],
  [-1, 0],
  [-2, 0],
  [1, 1],
  [2, 1],
  [-1, 1],
  [2, 2],
])
  right(`gather ${axis} ${batchDims}`, '2x3x4', (x) =>
    tf.gather(
      x,
      ints([
        [1, 0, 1],
        [0, 0, 1],
      ]),
      axis,
      batchDims,
    ),
  );
right('gather of one', '2x3', (x) => tf.gather(x, ints(1), 1));
right('gatherND', '2x3x2', (x) =>
  tf.gatherND(
    x,
    ints([
      [1, 2],
      [0, 1],
      [1, 2],
    ]),
  ),
);
right('unsortedSegmentSum', '4x2', (x) => tf.unsortedSegmentSum(x, ints([2, 0, -1, 2]), 3));
refused(/ScatterNd/, 'scatterND', '2', (x) => tf.scatterND(ints([[2], [0]]), x, [3]));
refused(/TensorScatterUpdate/, 'tensorScatterUpdate', '3 1', (x, y) =>
  tf.tensorScatterUpdate(x, ints([[2]]), y),
);
refused(/SparseToDense/, 'sparseToDense', '2', (x) => tf.sparseToDense(ints([2, 0]), x, [3]));
refused(/Diag/, 'diag', '3', tf.diag);
right('meshgrid', '2 3', (a, b) => tf.meshgrid(a, b));
over('linalg.bandPart', '2x3x3', [1, 0]);
over('linalg.gramSchmidt', '2x3');
over('linalg.qr', '3x2');
over('signal.frame', '7', [3, 2], [3, 3, true]);

for (const shapes of ['3x3 3x3', '2x3x3 2x3x3', '2x3x3 3x3', '3x3 2x3x3', '1x3x3 2x3x3', '2x2x3x3 2x3x3'])
  over('matMul', shapes, ...grid(BOTH, BOTH));
refused(/matMul.*broadcastTo/, 'matMul', '2x1x2x2 2x3x2x2', tf.matMul);
refused(/matMul.*broadcastTo/, 'matMul', '2x1x2x2 1x3x2x2', tf.matMul);
for (const shapes of ['3 3', '2x3 3', '3 3x2', '2x3 3x2']) over('dot', shapes);
over('outerProduct', '2 3');
for (const [equation, shapes] of [
  ['ij,jk->ik', '2x3 3x4'],
  ['ij,jk->ki', '2x3 3x4'],
  ['bhqd, bhkd -> bhqk', '2x2x3x2 2x2x4x2'],
  ['bqhd,bkhd->bhqk', '2x3x2x2 2x4x2x2'],
  ['bhwc,cd->bhwd', '2x2x3x2 2x4'],
  ['i,j->ij', '2 3'],
  ['i,i->', '3 3'],
  ['ab,ac->b', '2x3 2x4'],
  ['ab,ac->', '2x3 2x4'],
  ['ab,->a', '2x3 -'],
  ['ijk->kj', '2x3x4'],
  ['ij->', '2x3'],
])
  right(`einsum ${equation}`, shapes, (...operands) => tf.einsum(equation, ...operands));

refused(/einsum.*"j"/, 'einsum', '2x3 4', (a, b) => tf.einsum('ij,k->ik', a, b));

const PADS = [
  'valid',
  'same',
  1,
  [
    [0, 0],
    [1, 0],
    [2, 1],
    [0, 0],
  ],
];
for (const name of ['conv2d', 'depthwiseConv2d']) {
  over(name, '2x6x5x2 3x2x2x2', ...grid([1, 2, [2, 1]], PADS), ...grid([1], PADS, ['NHWC'], [2, [1, 3]]));
  over(name, '1x6x6x2 3x3x2x2', ...grid([2], [0, 1], ['NHWC'], [1], ['floor', 'round', 'ceil']));
  over(name, '4x4x2 3x3x2x1', [1, 'same']);
}
over('conv2d', '2x2x5x4 3x2x2x3', ...grid([1, 2], ['valid', 'same'], ['NCHW']), [1, 'same', 'NCHW', 2]);
over('conv1d', '2x7x2 3x2x2', ...grid([1, 2], ['valid', 'same']), [1, 'same', 'NWC', 2]);
over('separableConv2d', '1x5x4x2 3x3x2x2 1x1x4x3', [2, 'same'], [1, 'same', 2]);
over(
  'conv2dTranspose',
  '2x3x2x2 3x3x3x2',
  [[2, 6, 4, 3], 2, 'same'],
  [[2, 7, 5, 3], 2, 'valid'],
  [[2, 3, 2, 3], 1, 1],
);
over('conv3d', '1x3x4x3x2 2x3x2x2x2', ...grid([1, 2], ['valid', 'same']));
refused(/conv3D.*dilation/, 'dilated conv3d', '1x3x3x3x1 2x2x2x1x1', (x, w) =>
  tf.conv3d(x, w, 1, 'same', 'NDHWC', 2),
);
refused(/Conv3DBackpropInput/, 'conv3dTranspose', '1x2x2x2x1 2x2x2x1x1', (x, w) =>
  tf.conv3dTranspose(x, w, [1, 4, 4, 4, 1], 2, 'same'),
);
right('dilation2d', '1x4x4x2 2x2x2', (x, w) => tf.dilation2d(x, tf.mul(w, 0.01), 1, 'same'));
right('dilation2d at a rate', '1x4x4x2 2x2x2', (x, w) => tf.dilation2d(x, tf.mul(w, 0.01), 1, 'valid', 2));
for (const activation of ['linear', 'relu', 'elu', 'sigmoid']) {
  right(`fused.matMul ${activation}`, '2x3 3x2 2', (a, b, bias) =>
    tf.fused.matMul({ a, b, bias, activation }),
  );
  for (const name of ['conv2d', 'depthwiseConv2d'])
    right(`fused.${name} ${activation}`, '1x3x3x1 2x2x1x2 2', (x, filter, bias) =>
      tf.fused[name]({ x, filter, bias, activation, strides: 2, pad: 'same' }),
    );
}
refused(/fusedMatMul/, 'fused.matMul', '2x2x3 3x2', (a, b) => tf.fused.matMul({ a, b }));
refused(/fused.conv2d.*ceil/, 'fused.conv2d', '1x6x6x1 3x3x1x1', (x, filter) =>
  tf.fused.conv2d({ x, filter, strides: 2, pad: 1, dimRoundingMode: 'ceil' }),
);
for (const name of ['conv2d', 'depthwiseConv2d'])
  refused(/fused.*dilation/, `dilated fused.${name}`, '1x5x5x1 2x2x1x1', (x, filter) =>
    tf.fused[name]({ x, filter, strides: 1, pad: 'same', dilations: 2 }),
  );

for (const name of ['avgPool', 'maxPool']) {
  over(name, '2x5x4x2', ...grid([2, 3, [3, 2]], [1, 2], ['valid', 'same']), [3, 1, PADS[3]]);
  over(name, '1x6x6x1', ...grid([3], [2], [0, 1], ['floor', 'round', 'ceil']));
  over(name, '4x4x2', [2, 2, 'valid']);
  over(`${name}3d`, '1x3x4x4x1', ...grid([2, [1, 3, 3]], [1, 2], ['valid', 'same']), [3, 2, 1, 'ceil']);
}
over('avgPool3d', '1x3x4x4x1', [[2, 3, 1], 1, 'same']);
refused(/maxPool3d/, 'maxPool3d', '1x3x4x4x1', (x) => tf.maxPool3d(x, [2, 3, 2], 1, 'valid'));
over('pool', '1x5x5x2', ...grid([2], ['avg', 'max'], ['valid', 'same'], [1, 2]));
refused(
  /MaxPoolWithArgmax/,
  'maxPoolWithArgmax',
  '1x2x2x1',
  (x) => tf.maxPoolWithArgmax(x, 2, 2, 'valid').result,
);
for (const name of ['image.resizeBilinear', 'image.resizeNearestNeighbor']) {
  for (const size of [
    [8, 10],
    [7, 6],
    [2, 3],
    [1, 9],
  ])
    over(name, '2x4x5x2', [size, false, false], [size, true, false], [size, false, true]);
  over(name, '1x3x2', [[3, 4], true]);
}
over('image.grayscaleToRGB', '2x2x1');
over('image.rgbToGrayscale', '2x2x3');
refused(/FlipLeftRight/, 'flipLeftRight', '1x2x2x1', tf.image.flipLeftRight);
refused(/RotateWithOffset/, 'rotateWithOffset', '1x3x3x1', (x) => tf.image.rotateWithOffset(x, 1));
refused(/Transform/, 'transform', '1x3x3x1', (x) => tf.image.transform(x, [[1, 0, 1, 0, 1, 0, 0, 0]]));
refused(/CropAndResize/, 'cropAndResize', '1x3x3x1', (x) =>
  tf.image.cropAndResize(x, [[0, 0, 1, 1]], [0], [2, 2]),
);

over('localResponseNormalization', '1x2x2x5', [], [1, 2, 0.5, 0.75]);
const batchNorm = (x, mean, variance, offset, scale) =>
  tf.batchNorm(x, mean, positive(variance), offset, scale);
for (const [x, each] of [
  ['2x2x2x3', '3'],
  ['2x3', '3'],
  ['2x3', '2x3'],
  ['2x2x2x3', '1x1x1x3'],
  ['2x3', '1'],
])
  right('batchNorm', `${x} ${each} ${each} ${each} ${each}`, batchNorm);
refused(/BatchNorm/, 'batchNorm with a shared scale', '2x3 3 3 3 1', batchNorm);
refused(/[bB]atchNorm/, 'batchNorm with a shared offset', '2x3 3 3 1 3', batchNorm);
refused(/batchNorm.*scale/, 'batchNorm', '2x3 3 3', batchNorm);
refused(/batchNorm.*\[2,1\]/, 'batchNorm', '2x3 2x1 2x1 2x1 2x1', batchNorm);
for (const name of words(
  'absoluteDifference hingeLoss huberLoss meanSquaredError sigmoidCrossEntropy softmaxCrossEntropy',
))
  over(`losses.${name}`, '2x4 2x4');
over('losses.cosineDistance', '2x3 2x3', [1]);
right('losses.logLoss', '2x3 2x3 2x3', (a, b, weights) => tf.losses.logLoss(a, tf.sigmoid(b), weights));
right('basicLSTMCell', '5x8 8 2x3 2x2 2x2', (kernel, bias, x, c, h) =>
  tf.basicLSTMCell(1, kernel, bias, x, c, h),
);

for (const shape of ['8', '2x6', '2x2x5']) {
  over('spectral.rfft', shape, [], [4], [9]);
  for (const name of ['fft', 'ifft', 'irfft'])
    right(`spectral.${name}`, `${shape} ${shape}`, (a, b) => tf.spectral[name](tf.complex(a, b)));
}
over('signal.stft', '9', [4, 2]);
right('a spectrum', '2x6', (x) => tf.abs(tf.spectral.rfft(x)));
right('a Fourier filter', '2x8 1x5 1x5', (x, a, b) =>
  tf.spectral.irfft(tf.mul(tf.spectral.rfft(x), tf.complex(a, b))),
);
for (const name of ['add', 'sub', 'mul']) {
  const op = (a, b, c, d) => opOf(name)(tf.complex(a, b), tf.complex(c, d));
  right(`complex ${name}`, '2x3 2x3 1x3 1x3', op);
  refused(new RegExp(`${name}.*rank`), `complex ${name}`, '2x3 2x3 3 3', op);
  right(`complex ${name} with a real`, '2x3 2x3 2x3', (a, b, c) => opOf(name)(tf.complex(a, b), c));
}
for (const [name, op] of Object.entries({
  clone: tf.clone,
  transpose: (z) => tf.transpose(z),
  concat: (z) => tf.concat([z, z], 1),
  expandDims: (z) => tf.expandDims(z, 1),
  cast: (z) => tf.cast(z, 'float32'),
}))
  right(`complex ${name}`, '2x3 2x3', (a, b) => op(tf.complex(a, b)));

refused(/Pack/, 'complex stack', '3 3', (a, b) => tf.stack([tf.complex(a, b), tf.complex(b, a)]));

const STEP = 0.002;
const DIRECTIONS = 2;

const signed = (label: string, size: number) =>
  uniformValues(splitKey(randomKey(3), label), size).map((u) => 2 * u - 1);
const dot = (a, b) => a.reduce((sum, value, index) => sum + value * b[index], 0);

/** Evenly spaced in (−0.9, 0.9) and shuffled, so that no step crosses a kink or a tie. */
const spaced = (index: number, size: number) =>
  Float32Array.from(
    permutation(randomKey(index), size),
    (rank) => (1.8 * (rank + 0.31 + 0.13 * index)) / size - 0.9,
  );

/** Compares each input's gradient with central differences along random directions. Returns what is wrong, if anything. */
export async function faultOf({ shapes, op, refusal }: Case): Promise<string | undefined> {
  const values = shapes.map((shape, index) => spaced(index, tf.util.sizeFromShape(shape)));
  const tensorsOf = (lists) => lists.map((list, index) => tf.tensor(list, shapes[index]));
  const flatOutput = (inputs) => {
    const parts = [op(...inputs)]
      .flat()
      .flatMap((y) => (y.dtype === 'complex64' ? [tf.real(y), tf.imag(y)] : [y]));
    return tf.concat(parts.map((part) => tf.reshape(part, [-1])));
  };
  const read = async (compute) => {
    const tensors = tf.tidy(compute) as tf.Tensor[];
    return Promise.all(tensors.map((tensor) => tensor.data())).finally(() => tf.dispose(tensors));
  };

  let gradients: unknown[];
  try {
    gradients = await read(() => {
      const inputs = tensorsOf(values);
      const weighted = () => {
        const y = flatOutput(inputs);
        return tf.mul(y, signed('upstream', y.size));
      };
      return valueAndGradients(weighted, inputs).gradients;
    });
  } catch (error) {
    return refusal?.test(error.message) ? undefined : String(error);
  }
  if (refusal) return 'It was not refused.';
  for (const [index, start] of values.entries()) {
    for (let trial = 0; trial < DIRECTIONS; trial++) {
      const direction = signed(`direction ${index} ${trial}`, start.length);
      const moved = (step) =>
        values.with(
          index,
          start.map((value, at) => value + step * direction[at]),
        );
      const [above, below] = await read(() =>
        [STEP, -STEP].map((step) => flatOutput(tensorsOf(moved(step)))),
      );
      const upstream = signed('upstream', above.length);
      const slope = (dot(above, upstream) - dot(below, upstream)) / (2 * STEP);
      const claimed = dot(gradients[index], direction);
      if (!(Math.abs(claimed - slope) < 3e-3 * (1 + Math.abs(slope))))
        return `Input ${index} has the gradient ${claimed}, but the slope ${slope}.`;
    }
  }
}
