import type { Key } from '@langevin/backend';
import { dropoutKernel, normalNoiseKernel } from '@langevin/backend/kernels';
import * as tf from '@tensorflow/tfjs-core';
import type { Handle } from '../binding.js';
import type { Eager } from '../eager.js';
import { implement } from './implement.js';
import { threefry, words } from './threefry.js';

/** 23 bits and a half, in (0, 1), as `uniformValues` has it. */
function toUnit(eager: Eager, bits: Handle): Handle {
  const top = eager.cast(eager.run('RightShift', [bits, words(eager, 9)]), 'float32');
  return eager.run('Mul', [eager.run('AddV2', [top, eager.float(0.5)]), eager.float(2 ** -23)]);
}

/** Counter i of a sample's key gives two uniform numbers, which `transform` turns into entries 2i and 2i + 1. */
function draw(
  eager: Eager,
  keys: readonly Key[],
  shape: number[],
  transform: (pair: Handle[]) => Handle[],
): Handle {
  const size = tf.util.sizeFromShape(shape.slice(1));
  const pairs = Math.ceil(size / 2);
  const halves = transform(threefry(eager, keys, pairs).map((bits) => toUnit(eager, bits)));
  const joined = eager.run('Pack', halves, { N: 2, T: { dtype: 'float32' }, axis: 2 });
  const rows = eager.reshape(joined, [keys.length, 2 * pairs]);
  return eager.reshape(
    eager.run('Slice', [rows, eager.ints([0, 0]), eager.ints([keys.length, size])]),
    shape,
  );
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

export const normalNoise = implement(normalNoiseKernel, (_, { keys, shape }, eager) =>
  eager.tensor(() => draw(eager, keys, shape, (pair) => boxMuller(eager, pair))),
);

export const dropout = implement(dropoutKernel, ({ x }, { keys, rate }, eager) =>
  eager.tensor(() => {
    const survives = eager.run('GreaterEqual', [
      draw(eager, keys, x.shape, (pair) => pair),
      eager.float(rate),
    ]);
    return eager.run('Mul', [
      x,
      eager.run('SelectV2', [survives, eager.float(1 / (1 - rate)), eager.float(0)]),
    ]);
  }),
);
