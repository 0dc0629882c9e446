// Stored weights pass through the heap a chunk at a time, so a model may be far larger than it.
import { byteLengthOf, FORMATS, type FormatName, type StoredWeight } from '@langevin/backend/internal';
import type * as tf from '@tensorflow/tfjs-core';
import type { OpCall } from '../op-call.js';
import { sizeOf } from './axes.js';
import { blocksOf, evenBlock, overEntries, overRows, PANEL } from './tasks.js';

/** In step with `Format` in assembly/formats.ts. */
export const FORMAT_CODES: Readonly<Record<FormatName, number>> = {
  float32: 0,
  float16: 1,
  bfloat16: 2,
  float8_e4m3: 3,
  float8_e5m2: 4,
  q8_0: 5,
  q4_0: 6,
  q5_0: 7,
  q4_1: 8,
  q5_1: 9,
  q4_k: 10,
  q5_k: 11,
  q6_k: 12,
};

/** A decoded chunk and its bytes stay in the last-level cache. */
const CHUNK_FLOATS = 2 ** 20;
/** Each chunk takes a pass over the layer's inputs, which this many outputs pay for. */
const OUTPUTS_FOR_A_PASS = 512;
/** With more threads than this, they share panels, so that a chunk stays small. */
const MOST_PANELS = 8;
/** In step with assembly/kernels/decode-panels.ts. */
const SPAN = 256;

/** The arguments with which a decoding kernel ends. */
type Source = [format: number, bytes: number, first: number, factor: number];

const outputsOf = ({ shape }: StoredWeight): number => shape[shape.length - 1];
const fanInOf = ({ shape }: StoredWeight): number => sizeOf(shape.slice(0, -1));

/** The stored form of a tensor that has not been decoded, if it has a row for each output. */
export function storedRows(call: OpCall, { dataId, shape }: tf.TensorInfo): StoredWeight | undefined {
  const weight = call.backend.storedOf(dataId);
  // A reshaped tensor shares its data.
  return weight?.outputsFirst && String(weight.shape) === String(shape) ? weight : undefined;
}

/** Brings `count` values from `first` on into the heap, and has `decode` run a kernel on their bytes. */
export function decodeRange(
  { backend }: OpCall,
  { format, bytes, scale = 1 }: StoredWeight,
  first: number,
  count: number,
  decode: (source: Source) => void,
): void {
  const skipped = first % FORMATS[format].blockValues;
  backend.runner.receive(
    byteLengthOf(format, skipped + count),
    (target) => bytes.readInto(target, byteLengthOf(format, first - skipped)),
    (address) => decode([FORMAT_CODES[format], address, skipped, scale]),
  );
}

/**
 * For a layer whose inputs have `rows` rows, and whose outputs decode to `floatsEach`. Each thread gets whole panels,
 * so that it multiplies what it has decoded: two cores may share no cache.
 */
export function outputsPerChunk(
  call: OpCall,
  weight: StoredWeight,
  floatsEach: number,
  rows: number,
): number {
  const unit = PANEL * Math.min(call.threads, MOST_PANELS);
  const limit = Math.max(CHUNK_FLOATS / floatsEach, Math.min(rows, OUTPUTS_FOR_A_PASS));
  return evenBlock(outputsOf(weight), unit * blocksOf(limit, unit), unit);
}

/** The next chunk is read while other threads `use` this one. */
export function eachChunk(
  call: OpCall,
  weight: StoredWeight,
  fanIn: number,
  chunk: number,
  steps: { decode(source: Source, count: number): void; use(first: number, count: number): void },
): void {
  for (let first = 0; first < outputsOf(weight); first += chunk) {
    const count = Math.min(chunk, outputsOf(weight) - first);
    decodeRange(call, weight, first * fanIn, count * fanIn, (source) => steps.decode(source, count));
    steps.use(first, count);
  }
}

/** Takes the address of `count` decoded outputs, from `first` on. */
export type ChunkUser = (address: number, first: number, count: number) => void;

/** Chunks as floats, [panel, input, ...taps, PANEL], for a layer whose inputs have `rows` rows. */
export function eachPanels(call: OpCall, weight: StoredWeight, rows: number, use: ChunkUser): void {
  const fanIn = fanInOf(weight);
  const chunk = outputsPerChunk(call, weight, fanIn, rows);
  call.withTemporary(chunk * fanIn, (panels) =>
    eachChunk(call, weight, fanIn, chunk, {
      decode(source, count) {
        const tasks = overRows(blocksOf(count, PANEL) * blocksOf(fanIn, SPAN), PANEL * SPAN);
        call.run('decodePanels', tasks, panels, count, fanIn, ...source);
      },
      use: (first, count) => use(panels, first, count),
    }),
  );
}

/** Chunks as floats, [output, input]. */
export function eachRows(call: OpCall, weight: StoredWeight, use: ChunkUser): void {
  const fanIn = fanInOf(weight);
  const chunk = outputsPerChunk(call, weight, fanIn, 256);
  const rows = call.temporary(chunk * fanIn);
  eachChunk(call, weight, fanIn, chunk, {
    decode: (source, count) => call.run('decodeValues', overEntries(count * fanIn), rows, ...source),
    use: (first, count) => use(rows, first, count),
  });
}

/** Writes all the values to `to`, in the order of the weight's shape. */
export function decodeWhole(call: OpCall, to: number, weight: StoredWeight): void {
  const [fanIn, outputs] = [fanInOf(weight), outputsOf(weight)];
  if (!weight.outputsFirst) {
    for (let first = 0; first < fanIn * outputs; first += CHUNK_FLOATS) {
      const count = Math.min(CHUNK_FLOATS, fanIn * outputs - first);
      decodeRange(call, weight, first, count, (source) =>
        call.run('decodeValues', overEntries(count), to + 4 * first, ...source),
      );
    }
    return;
  }
  const taps = sizeOf(weight.shape.slice(0, -2));
  eachPanels(call, weight, 0, (panels, first, count) =>
    call.run(
      'joinPanels',
      overRows(fanIn, count),
      to + 4 * first,
      outputs,
      panels,
      count,
      taps,
      fanIn / taps,
    ),
  );
}
