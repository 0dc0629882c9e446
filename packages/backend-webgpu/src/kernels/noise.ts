// The random numbers of @langevin/backend, made on the device from one key a sample.
import type { Key } from '@langevin/backend';
import { dropoutKernel, normalNoiseKernel } from '@langevin/backend/kernels';
import type * as tf from '@tensorflow/tfjs-core';
import { type Arguments, type Call, sizeOf } from '../call.js';
import { implement } from '../implement.js';
import { reaching, startingAt } from '../reach.js';

const THREEFRY = /* wgsl */ `
  fn fourRounds(start: vec2u, rotations: vec4u) -> vec2u {
    var state = start;
    for (var n = 0; n < 4; n++) {
      state.x += state.y;
      state.y = ((state.y << rotations[n]) | (state.y >> (32 - rotations[n]))) ^ state.x;
    }
    return state;
  }

  // Threefry-2x32 with 20 rounds (Salmon et al. 2011), as two numbers in (0, 1).
  fn uniformPair(key: vec2u, counter: u32) -> vec2f {
    var schedule = vec3u(key, 0x1bd11bda ^ key.x ^ key.y);
    var state = vec2u(counter, 0) + key;
    for (var injection = 1u; injection <= 5; injection++) {
      state = fourRounds(state, select(vec4u(17, 29, 16, 24), vec4u(13, 15, 26, 6), (injection & 1) == 1));
      schedule = schedule.yzx;
      state += schedule.xy + vec2u(0, injection);
    }
    return (vec2f(state >> vec2u(9)) + 0.5) * 0x1p-23f;
  }`;

/** WGSL promises sin and cos to 2⁻¹¹ only, and log near 1 to no digit at all. Series give every adapter the same noise. */
const BOX_MULLER = /* wgsl */ `
  // ln m = 2·artanh((m − 1)/(m + 1)), for u = m·2ᵉ with m near 1.
  fn logarithm(u: f32) -> f32 {
    let exponent = frexp(u * ${Math.SQRT2}).exp - 1;
    let m = ldexp(u, -exponent);
    let s = (m - 1) / (m + 1);
    let q = s * s;
    return f32(exponent) * ${Math.LN2} + 2 * s * (1 + q * (1.0 / 3 + q * (1.0 / 5 + q * (1.0 / 7 + q / 9))));
  }

  // Cosine and sine, by Taylor series about the nearest quarter turn.
  fn direction(turns: f32) -> vec2f {
    let quarters = round(4 * turns);
    let a = (turns - 0.25 * quarters) * ${2 * Math.PI};
    let q = a * a;
    let cosine = 1 - q / 2 * (1 - q / 12 * (1 - q / 30 * (1 - q / 56)));
    let sine = a * (1 - q / 6 * (1 - q / 20 * (1 - q / 42 * (1 - q / 72))));
    let turned = select(vec2f(cosine, sine), vec2f(-sine, cosine), (i32(quarters) & 1) == 1);
    return select(turned, -turned, (i32(quarters) & 2) == 2);
  }

  fn normalPair(u: vec2f) -> vec2f { return sqrt(-2 * logarithm(u.x)) * direction(u.y); }`;

/** Counter n of a sample's key gives its entries 2n and 2n + 1. `pair` makes two numbers from `u`, and `value` entry `j` from `drawn`. */
function draw(
  call: Call,
  { keys, shape, pair, value }: { keys: readonly Key[]; shape: number[]; pair: string; value: string },
  { inputs, numbers, library = '' }: Omit<Arguments, 'outputs'>,
): tf.TensorInfo {
  const y = call.allocate(shape);
  const sampleSize = sizeOf({ shape: shape.slice(1) });
  const counters = Math.ceil(sampleSize / 2);
  const startOf = (i: number): number => Math.floor(i / counters) * sampleSize + 2 * (i % counters);
  call.eachIndex(
    keys.length * counters,
    {
      inputs,
      numbers,
      tables: { keys: Uint32Array.from(keys.flat()) },
      outputs: { y },
      reach: reaching(['x', 'y'], startingAt(startOf, 2)),
      sizes: { sampleSize, counters },
      library: THREEFRY + library,
    },
    /* wgsl */ `
    let sample = i / p.counters;
    let counter = i % p.counters;
    let u = uniformPair(vec2u(keys(2 * sample), keys(2 * sample + 1)), u32(counter));
    let pair = ${pair};
    for (var n = 0; n < min(2, p.sampleSize - 2 * counter); n++) {
      let j = sample * p.sampleSize + 2 * counter + n;
      let drawn = pair[n];
      y[j] = ${value};
    }`,
  );
  return y;
}

export const noiseKernels = [
  implement(normalNoiseKernel, (call, _, { keys, shape }) =>
    draw(call, { keys, shape, pair: 'normalPair(u)', value: 'drawn' }, { library: BOX_MULLER }),
  ),
  implement(dropoutKernel, (call, { x }, { keys, rate }) =>
    draw(
      call,
      {
        keys,
        shape: x.shape,
        pair: 'select(vec2f(), vec2f(p.gain), u >= vec2f(p.rate))',
        value: 'x(j) * drawn',
      },
      { inputs: { x }, numbers: { rate, gain: 1 / (1 - rate) } },
    ),
  ),
];
