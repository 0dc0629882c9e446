// PyTorch keeps a convolution as [out, in, height, width] and a linear layer as [out, in].
// The ops take [height, width, in, out] and [in, out].

/** Outputs that are moved together, so that both orders are read and written by whole cache lines. */
const BLOCK = 32;

/** Moves the values of a weight from one order to the other. `shape` is the one that the ops take. */
export function reorder<Values extends Float32Array | Uint16Array>(
  shape: readonly number[],
  values: Values,
  direction: 'fromTorch' | 'toTorch',
): Values {
  const [inputs, outputs] = shape.slice(-2);
  const fanIn = values.length / outputs;
  const taps = fanIn / inputs;
  const result = new (values.constructor as new (length: number) => Values)(values.length);
  for (let first = 0; first < outputs; first += BLOCK) {
    const count = Math.min(BLOCK, outputs - first);
    for (let entry = 0; entry < fanIn; entry++) {
      const ours = ((entry % taps) * inputs + Math.floor(entry / taps)) * outputs + first;
      const theirs = first * fanIn + entry;
      if (direction === 'fromTorch')
        for (let i = 0; i < count; i++) result[ours + i] = values[theirs + i * fanIn];
      else for (let i = 0; i < count; i++) result[theirs + i * fanIn] = values[ours + i];
    }
  }
  return result;
}
