// Samples that are not bytes say nothing of where black and white lie. That is guessed, once for a whole set.
import type { Picture } from './pixels.js';

export type SampleType = '8-bit' | '16-bit' | 'integer' | 'float';
export type Range = readonly [low: number, high: number];

export interface Raster {
  /** Row by row, with the channels last: grey or RGB, and then perhaps alpha. */
  values: ArrayLike<number>;
  height: number;
  width: number;
  channels: number;
  type: SampleType;
}

/** The whites of cameras and scanners that store fewer bits than they have room for. */
const WHITES = [255, 1023, 4095, 16383, 65535];
/** Resampling leaves floats a little outside their range. */
const OVERSHOOT = 0.1;
/** Beyond this a float is a mark for missing data. */
const LARGEST = 1e30;

export const NO_VALUES: Range = [Number.POSITIVE_INFINITY, Number.NEGATIVE_INFINITY];
export const union = (a: Range, b: Range): Range => [Math.min(a[0], b[0]), Math.max(a[1], b[1])];
export const isMissing = (value: number): boolean => !(Math.abs(value) < LARGEST);

const hasAlpha = ({ channels }: Raster): boolean => channels % 2 === 0;

/** The least and greatest value of the colours, or of alpha. */
export function extentOf(raster: Raster, ofAlpha = false): Range {
  const { values, channels } = raster;
  const alpha = hasAlpha(raster) ? channels - 1 : -1;
  let [low, high] = NO_VALUES;
  for (let at = 0; at < values.length; at++) {
    if ((at % channels === alpha) !== ofAlpha || isMissing(values[at])) continue;
    low = Math.min(low, values[at]);
    high = Math.max(high, values[at]);
  }
  return [low, high];
}

/** Black and white for samples of this extent: the narrowest usual range that holds them, or else the extent. */
export function rangeFor(type: SampleType, [low, high]: Range): Range {
  if (type === '8-bit' || low > high) return [0, 255];
  if (type === 'float') {
    if (low >= -OVERSHOOT && high <= 1 + OVERSHOOT && high > OVERSHOOT) return [0, 1];
    if (low >= -1 - OVERSHOOT && high <= 1 + OVERSHOOT && low < -OVERSHOOT) return [-1, 1];
    if (low >= -255 * OVERSHOOT && high <= 255 * (1 + OVERSHOOT) && high >= 32) return [0, 255];
  } else {
    const white = WHITES.find((candidate) => high <= candidate);
    if (low >= 0 && white) return [0, white];
  }
  return low < high ? [low, high] : [Math.min(0, low), Math.max(1, high)];
}

export function describeRange(type: SampleType, range: Range): string {
  const [low, high] = range.map((value) => Number(value.toPrecision(6)));
  return `Read with ${low} as black and ${high} as white, going by the set's ${type} values`;
}

/** RGB or RGBA stays so, grey stays grey, and grey with alpha becomes RGBA. Missing values are black. */
export function toBytes(raster: Raster, [low, high]: Range): Picture {
  const { values, height, width, channels: stored, type } = raster;
  const channels = hasAlpha(raster) ? 4 : stored;
  const mostOpaque = hasAlpha(raster) ? extentOf(raster, true)[1] : 0;
  const opaque =
    type === 'float' && mostOpaque <= 1 ? 1 : (WHITES.find((white) => mostOpaque <= white) ?? mostOpaque);
  const data = new Uint8ClampedArray(height * width * channels);
  for (let pixel = 0, at = 0; pixel < height * width; pixel++) {
    for (let channel = 0; channel < channels; channel++, at++) {
      const value = values[pixel * stored + (channel === 3 ? stored - 1 : stored < 3 ? 0 : channel)];
      if (!isMissing(value)) data[at] = 255 * (channel === 3 ? value / opaque : (value - low) / (high - low));
    }
  }
  return { data: new Uint8Array(data.buffer), height, width, channels };
}
