/** A convolution's weight [height, width, inputs, outputs] with zeros for new last inputs, if `shape` only adds those. */
export function withMoreInputs(
  stored: { shape: readonly number[]; values: Float32Array },
  shape: readonly number[],
): Float32Array | undefined {
  const [height, width, inputs, outputs] = shape;
  const before = stored.shape[2];
  if (!(before < inputs) || String(stored.shape) !== String([height, width, before, outputs]))
    return undefined;
  const values = new Float32Array(height * width * inputs * outputs);
  const length = before * outputs;
  for (let tap = 0; tap < height * width; tap++)
    values.set(stored.values.subarray(tap * length, (tap + 1) * length), tap * inputs * outputs);
  return values;
}
