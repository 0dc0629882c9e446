// One picture through the steps in tiles, which are strips of whole rows. Up to rounding the result is that of the
// whole picture: a convolution keeps the rows that its next tile overlaps, and a norm first measures all tiles.
// Where the picture wraps around, its first row needs its last. So each convolution starts a row lower and ends with
// the rows that it left out, and the result is rolled back once at the end.
import { activate } from '@langevin/backend';
import { groupNormKernel } from '@langevin/backend/kernels';
import * as tf from '@tensorflow/tfjs-core';
import type { Pass } from '../weights.js';
import { wrapped } from '../wrapping.js';
import { RowQueue } from './row-queue.js';
import { type Extent, extentsOf, type LocalStep, type NormStep, runLocal, type Step } from './steps.js';

/** From the top down. Whoever reads a tile disposes of it. Never read one inside a `tf.tidy` that ends before the last. */
type Tiles = Iterable<tf.Tensor>;

/** In values, not bytes. */
export interface Budget {
  /** The size that a tile should have. */
  tile: number;
  /** The most to hold of a picture between two steps. */
  held: number;
}

/** What `use` makes of a tile, which is then disposed of. */
function usingUp<T extends tf.TensorContainer>(tile: tf.Tensor, use: (tile: tf.Tensor) => T): T {
  const result = tf.tidy(() => use(tile));
  tile.dispose();
  return result;
}

function* normalized(tiles: Tiles, { options }: NormStep, [factor, addend]: tf.Tensor[]): Tiles {
  for (const tile of tiles) {
    const scaled = usingUp(tile, (x) => tf.mul(x, factor));
    const shifted = usingUp(scaled, (x) => tf.add(x, addend));
    yield usingUp(shifted, (x) => activate(x, options.activation));
  }
}

/** The branch will start `roll` rows lower than the fork, so as many rows of `aside` go from its top to its end. */
function* forked(
  tiles: Tiles,
  shortcut: LocalStep | undefined,
  pass: Pass,
  aside: RowQueue,
  roll: number,
): Tiles {
  let top: tf.Tensor | undefined;
  for (const tile of tiles) {
    aside.push(shortcut ? runLocal(shortcut, tile, pass) : tf.clone(tile));
    if (roll > 0 && aside.rows >= roll) top ??= aside.take(roll);
    yield tile;
  }
  if (top) aside.push(top);
}

/** For each step of a picture that wraps around, the row that its tiles start with. The last is that of the result. */
function firstRowsOf(steps: readonly Step[]): number[] {
  const rows = [0];
  for (const [index, step] of steps.entries()) {
    const first = rows[index];
    rows.push(
      step.kind === 'local' ? step.repeats * Math.ceil((first + step.padding[0]) / step.stride) : first,
    );
  }
  return rows;
}

/** The result of a local step, in tiles of about `rows` rows before their repeats. Its input starts with row `first`. */
function* slid(
  tiles: Tiles,
  step: LocalStep,
  rows: number,
  pass: Pass,
  aside: RowQueue,
  first: number,
): Tiles {
  const { size, stride, padding, joins } = step;
  const queue = new RowQueue();
  const ready = (): number => Math.floor((queue.rows - size) / stride) + 1;
  const next = (): tf.Tensor => {
    const count = ready() <= rows + size ? ready() : rows;
    const [x, residual] = [
      queue.take((count - 1) * stride + size, count * stride),
      joins ? aside.take(count) : undefined,
    ];
    const padded =
      size === 1
        ? x
        : usingUp(x, () =>
            pass.wraps ? wrapped(x, [2], padding) : tf.pad(x, [[0, 0], [0, 0], [...padding], [0, 0]]),
          );
    const result = usingUp(padded, () => step.run(padded, pass, { padding: [0, 0], residual }));
    residual?.dispose();
    return result;
  };
  let shape: number[] = [];
  const pushZeros = (count: number): void => {
    if (count > 0 && !pass.wraps) queue.push(tf.fill(shape.with(1, count), 0, 'float32'));
  };
  // The rows before the first window, and those of the top that the last windows read.
  const skipped = (stride - ((first + padding[0]) % stride)) % stride;
  const repeated = pass.wraps ? skipped + size - stride : 0;
  let top: tf.Tensor | undefined;
  for (const tile of tiles) {
    const isFirst = shape.length === 0;
    shape = tile.shape;
    if (isFirst) pushZeros(padding[0]);
    queue.push(tile);
    if (repeated > 0 && !top) {
      if (queue.rows < repeated) continue;
      top = queue.take(repeated, skipped);
    }
    while (ready() > rows / 2) yield next();
  }
  pushZeros(padding[1]);
  if (top) queue.push(top);
  while (ready() > 0) yield next();
  queue.dispose();
}

/** Reads all tiles, and gives the factor and the addend for each channel that make up the norm of the whole picture. */
function measure(tiles: Tiles, { parameters, options }: NormStep, pass: Pass): tf.Tensor[] {
  const { groups } = options;
  const sizes: number[] = [];
  const statistics = Array.from(tiles, (tile) =>
    usingUp(tile, (x) => {
      const [scale, shift] = parameters.map((parameter) => pass.weight(parameter));
      sizes.push(x.size);
      return groupNormKernel({ x, scale, shift }, { ...options, activation: 'identity' })[1];
    }),
  );
  const total = tf.util.sum(sizes);
  const affine = tf.tidy(() => {
    const shares = tf.tensor(
      sizes.map((size) => size / total),
      [sizes.length, 1, 1],
    );
    const overTiles = (values: tf.Tensor): tf.Tensor => tf.sum(tf.mul(shares, values), 0);
    const [means, inverseDeviations] = tf.split(tf.concat(statistics), 2, 2);
    const mean = overTiles(means);
    // The variance within tiles plus that between them. The first holds ε already, and the shares sum to 1.
    const variance = overTiles(
      tf.add(tf.div(1, tf.square(inverseDeviations)), tf.square(tf.sub(means, mean))),
    );
    const [scale, shift] = parameters.map((parameter) => tf.reshape(pass.weight(parameter), [groups, -1]));
    const factor = tf.mul(scale, tf.rsqrt(variance));
    return [factor, tf.sub(shift, tf.mul(factor, mean))].map((rows) => tf.reshape(rows, [-1]));
  });
  tf.dispose(statistics);
  return affine;
}

/**
 * Runs the steps on a batch of one, inside `tf.tidy`. Before each norm it holds the picture at the last step where
 * that is within the budget, and computes the steps from there once to measure and again to go on. So less memory
 * costs more arithmetic, and changes nothing in the result.
 */
export function runInTiles(steps: readonly Step[], x: tf.Tensor, pass: Pass, budget: Budget): tf.Tensor {
  const extents = extentsOf(steps, x.shape);
  // Just after a fork there is more to hold, and no work saved.
  const fits = ({ height, width, channels, aside }: Extent, index: number): boolean =>
    height * width * (channels + aside) <= budget.held && steps[index - 1]?.kind !== 'fork';
  const firstRows = pass.wraps ? firstRowsOf(steps) : extents.map(() => 0);
  const affines = new Map<Step, tf.Tensor[]>();
  const held = { at: 0, tiles: [tf.clone(x)], aside: new RowQueue() };

  /** A power of two, so that tiles mostly pass from step to step uncut, and fill Winograd's squares of 4×4. */
  const rowsAt = (index: number, { stride, repeats }: LocalStep): number => {
    const [before, after] = [index, index + 1].map((at) => extents[at].width * extents[at].channels);
    return 2 ** Math.max(0, Math.floor(Math.log2(budget.tile / Math.max(before * stride, after * repeats))));
  };
  /** The tiles at `stop`, yet to be computed from those that are held, and where their open fork puts its rows. */
  const sweep = (stop: number, isToMeasure = false): { tiles: Tiles; aside: RowQueue } => {
    let tiles: Tiles = isToMeasure ? held.tiles.map((tile) => tf.clone(tile)) : held.tiles;
    let { aside } = held;
    const isJoined = (index: number): boolean => extents.slice(index, stop + 1).some((each) => !each.aside);
    if (isToMeasure && isJoined(held.at)) aside = aside.clone();
    for (let index = held.at; index < stop; index++) {
      const step = steps[index];
      if (step.kind === 'local')
        tiles = slid(tiles, step, rowsAt(index, step), pass, aside, firstRows[index]);
      if (step.kind === 'norm') tiles = normalized(tiles, step, affines.get(step) as tf.Tensor[]);
      if (step.kind === 'fork' && (!isToMeasure || isJoined(index + 1))) {
        aside = new RowQueue();
        const joined = extents.findIndex((each, at) => at > index && !each.aside);
        tiles = forked(tiles, step.shortcut, pass, aside, firstRows[joined] - firstRows[index]);
      }
    }
    return { tiles, aside };
  };
  /** Each held tile is freed as it is read, so the two pictures are never both whole. */
  const advance = (stop: number): void => {
    const { tiles, aside } = sweep(stop);
    Object.assign(held, { at: stop, tiles: [...tiles], aside });
  };
  const joinedAt = (stop: number): tf.Tensor => {
    advance(stop);
    const whole = tf.concat(held.tiles, 1);
    tf.dispose(held.tiles);
    return whole;
  };

  for (const [index, step] of steps.entries()) {
    if (step.kind === 'whole') {
      held.tiles = [usingUp(joinedAt(index), (whole) => step.run(whole, pass))];
      held.at = index + 1;
    } else if (step.kind === 'norm') {
      advance(Math.max(held.at, extents.slice(0, index + 1).findLastIndex(fits)));
      affines.set(step, measure(sweep(index, true).tiles, step, pass));
    }
  }
  const { height } = extents[steps.length];
  const roll = firstRows[steps.length] % height;
  const result = joinedAt(steps.length);
  return roll
    ? usingUp(result, () => tf.concat(tf.split(result, [height - roll, roll], 1).reverse(), 1))
    : result;
}
