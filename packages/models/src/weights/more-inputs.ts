/**
 * A convolution's weight [height, width, inputs, outputs] with zeros for new last inputs, if `shape` only adds those.
 * Where the inputs are those of several `pixels` in turn, each pixel gains its part.
 */
export function withMoreInputs(
  stored: { shape: readonly number[]; values: Float32Array },
  shape: readonly number[],
  pixels = 1,
): Float32Array | undefined {
  const [height, width, inputs, outputs] = shape;
  const before = stored.shape[2];
  if (!(before < inputs) || String(stored.shape) !== String([height, width, before, outputs]))
    return undefined;
  const values = new Float32Array(height * width * inputs * outputs);
  const length = (before / pixels) * outputs;
  for (let tap = 0; tap < height * width * pixels; tap++)
    values.set(stored.values.subarray(tap * length, (tap + 1) * length), tap * (inputs / pixels) * outputs);
  return values;
}
