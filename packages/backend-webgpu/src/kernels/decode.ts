// A stored weight goes to the device once, as its bytes. Each use gets a view of them, which shaders decode as they read.
import { byteLengthOf, decodeKernel, type StoredWeight } from '@langevin/backend/internal';
import * as tf from '@tensorflow/tfjs-core';
import type { GpuBackend } from '../backend.js';
import { sizeOf } from '../call.js';
import { implement } from '../implement.js';
import type { Format } from '../wgsl/readers.js';
import { granuleOf } from '../windows.js';

/** The most of a weight that the host holds at a time. */
const PIECE_BYTES = 2 ** 22;

const formatOf = ({ format }: StoredWeight): Format => (format === 'float32' ? 'f32' : format);

function upload(backend: GpuBackend, weight: StoredWeight): tf.Tensor {
  const { entries, words } = granuleOf(formatOf(weight));
  const held = backend.hold(Math.ceil(sizeOf(weight) / entries) * words, words);
  const tensor = tf.engine().makeTensorFromTensorInfo(held, backend);
  const length = byteLengthOf(weight.format, sizeOf(weight));
  const piece = new Uint8Array(Math.min(PIECE_BYTES, 4 * tensor.size));
  let origin = 0;
  for (const { block, count } of backend.wordsOf(tensor.dataId)) {
    for (let offset = 0; offset < 4 * count; offset += PIECE_BYTES) {
      const size = Math.min(PIECE_BYTES, 4 * count - offset);
      const start = Math.min(length, origin + offset);
      // The last granule may be longer than the weight.
      weight.bytes.readInto(piece.subarray(0, Math.min(size, length - start)), start);
      backend.queue.writeBuffer(block.buffer, offset, piece.buffer, 0, size);
      // The driver keeps its copy of a piece until a submit has taken it.
      backend.queue.submit([]);
    }
    origin += 4 * count;
  }
  return tensor;
}

export const decodeKernels = [
  implement(decodeKernel, (call, _, { weight, resident }) => {
    const { shape, scale, outputsFirst } = weight;
    const [words] = resident(() => [upload(call.backend, weight)]);
    const spans = call.backend.wordsOf(words.dataId);
    const encoding = {
      format: formatOf(weight),
      scale: scale === 1 ? undefined : scale,
      transposed: outputsFirst ? shape : undefined,
    };
    const isPlain = encoding.format === 'f32' && encoding.scale === undefined && !outputsFirst;
    return call.share({ spans, encoding: isPlain ? undefined : encoding }, shape);
  }),
];
