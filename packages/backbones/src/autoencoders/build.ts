import { isRecording } from '@langevin/backend';
import { roomOnBackend } from '@langevin/backend/internal';
import type { AutoencoderConfig } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import type { Forward } from '../registry.js';
import { initializers, type Parameter, Scope } from '../scope.js';
import { klAutoencoder } from './kl.js';
import { plainAutoencoder } from './plain.js';
import { extentsOf, runWhole, type Step } from './steps.js';
import { runInTiles } from './tiles.js';
import { tinyAutoencoder } from './tiny.js';

export interface BuiltAutoencoder {
  parameters: readonly Parameter[];
  /** Gives the mean and the log variance of the latent, side by side on the last axis. */
  encode: Forward;
  decode: Forward;
  /** The mean and the variance of a patch of latents, channels first, if the autoencoder stores them. */
  statistics?: readonly Parameter[];
}

// These count values of float32.
/** The largest tensor of a pass over whole pictures: 128 MiB, which every WebGPU device can bind. */
const LARGEST_WHOLE = 2 ** 25;
const TILE = 2 ** 22;
/** What a GPU that does not say is taken to have. */
const ASSUMED_ROOM = 2 ** 30;
/** Attention holds five tensors at once, and a heap has gaps. */
const WHOLES_IN_ROOM = 8;
/** A sweep has about ten tiles under way, and more if it is long. */
const TILES_IN_ROOM = 64;
const HELD_SHARE = 0.7;
/** Tiles that wrap around hold back up to this many rows, so a lower picture goes whole. */
const LEAST_WRAPPED_ROWS = 4;

/** Takes small pictures whole, as many at a time as suits the memory, and large ones in tiles. */
const withinMemory =
  (steps: readonly Step[]): Forward =>
  (x, pass) => {
    if (isRecording()) return runWhole(steps, x, pass);
    const room = Math.min(roomOnBackend().free / 4, ASSUMED_ROOM);
    const extents = extentsOf(steps, x.shape);
    const isLow = pass.wraps && extents.some(({ height }) => height < LEAST_WRAPPED_ROWS);
    const sizes = extents.map(({ height, width, channels }) => height * width * channels);
    const atOnce = Math.floor(Math.min(LARGEST_WHOLE, room / WHOLES_IN_ROOM) / Math.max(...sizes));
    const [count, step] = [x.shape[0], Math.max(1, atOnce)];
    if (atOnce >= count) return runWhole(steps, x, pass);
    const budget = { tile: Math.min(TILE, room / TILES_IN_ROOM), held: HELD_SHARE * room };
    const results = Array.from({ length: Math.ceil(count / step) }, (_, index) =>
      tf.tidy(() => {
        const some = tf.slice(x, index * step, Math.min(step, count - index * step));
        return atOnce > 0 || isLow ? runWhole(steps, some, pass) : runInTiles(steps, some, pass, budget);
      }),
    );
    const joined = tf.concat(results);
    tf.dispose(results);
    return joined;
  };

/** As `buildBackbone`, for a latent model's encoder and decoder. */
export function buildAutoencoder(config: AutoencoderConfig): BuiltAutoencoder {
  const scope = new Scope();
  const { tinyBlocks, plainBlocks, latentDim, patchSize = 1, patchNormEpsilon } = config.encoder;
  const { encode, decode } =
    (tinyBlocks && tinyAutoencoder(scope, config, tinyBlocks)) ??
    (plainBlocks && plainAutoencoder(scope, config, plainBlocks)) ??
    klAutoencoder(scope, config);
  const statistics =
    patchNormEpsilon === undefined
      ? undefined
      : ['mean', 'var'].map((name, start) =>
          scope.parameter(`bn.running_${name}`, [latentDim * patchSize ** 2], initializers.constant(start)),
        );
  return {
    encode: withinMemory(encode),
    decode: withinMemory(decode),
    statistics,
    parameters: scope.parameters,
  };
}
