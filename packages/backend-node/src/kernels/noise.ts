import { dropoutKernel, normalNoiseKernel } from '@langevin/backend/kernels';
import * as tf from '@tensorflow/tfjs-core';
import type { Handle } from '../binding.js';
import type { Eager } from '../eager.js';
import { asFunction } from '../functions.js';
import { implement } from './implement.js';
import { type KeyColumns, keyColumns, threefry, words } from './threefry.js';

/** 23 bits and a half, in (0, 1), as `uniformValues` has it. */
function toUnit(eager: Eager, bits: Handle): Handle {
  const top = eager.cast(eager.run('RightShift', [bits, words(eager, 9)]), 'float32');
  return eager.run('Mul', [eager.run('AddV2', [top, eager.float(0.5)]), eager.float(2 ** -23)]);
}

/** Counter i of a sample's key gives two uniform numbers, which `transform` turns into entries 2i and 2i + 1. */
function draw(
  eager: Eager,
  keys: KeyColumns,
  shape: number[],
  transform: (pair: Handle[]) => Handle[],
): Handle {
  const size = tf.util.sizeFromShape(shape.slice(1));
  const pairs = Math.ceil(size / 2);
  const halves = transform(threefry(eager, keys, pairs).map((bits) => toUnit(eager, bits)));
  const joined = eager.run('Pack', halves, { N: 2, T: { dtype: 'float32' }, axis: 2 });
  const rows = eager.reshape(joined, [shape[0], 2 * pairs]);
  return eager.reshape(eager.run('Slice', [rows, eager.ints([0, 0]), eager.ints([shape[0], size])]), shape);
}

/** The binding takes no float64 from JavaScript, so its bits go in as two words. */
function float64(eager: Eager, value: number): Handle {
  const bits = eager.ints([...new Int32Array(Float64Array.of(value).buffer)]);
  return eager.run('Bitcast', [bits], { type: { dtype: 'float64' } });
}

/** In float64, so that it rounds to the same float32 as in JavaScript. */
function boxMuller(eager: Eager, pair: Handle[]): Handle[] {
  const [u, v] = pair.map((uniform) => eager.cast(uniform, 'float64'));
  const radius = eager.run('Sqrt', [eager.run('Mul', [eager.run('Log', [u]), float64(eager, -2)])]);
  const angle = eager.run('Mul', [v, float64(eager, 2 * Math.PI)]);
  return ['Cos', 'Sin'].map((wave) =>
    eager.cast(eager.run('Mul', [radius, eager.run(wave, [angle])]), 'float32'),
  );
}

const drawNormal = asFunction('NormalNoise', 'xla', (keys: KeyColumns, shape: number[], eager) =>
  eager.tensor(() => draw(eager, keys, shape, (pair) => boxMuller(eager, pair))),
);

export const normalNoise = implement(normalNoiseKernel, (_, { keys, shape }, eager) =>
  drawNormal(keyColumns(keys), shape, eager),
);

/** `levels` has the rate and the factor on the survivors. */
const drop = asFunction(
  'Dropout',
  'xla',
  ({ x, levels, ...keys }: KeyColumns & Record<'x' | 'levels', tf.Tensor>, _: null, eager) => {
    const [rate, factor] = tf.unstack(levels);
    return eager.tensor(() => {
      const survives = eager.run('GreaterEqual', [draw(eager, keys, x.shape, (pair) => pair), rate]);
      return eager.run('Mul', [x, eager.run('SelectV2', [survives, factor, eager.float(0)])]);
    });
  },
);

export const dropout = implement(dropoutKernel, ({ x }, { keys, rate }, eager) =>
  drop({ x, levels: tf.tensor([rate, 1 / (1 - rate)]), ...keyColumns(keys) }, null, eager),
);
