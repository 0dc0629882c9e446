export function median(values: readonly number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** The median with the lowest and highest of several values, as in "1.20× (1.15–1.24)". */
export function describeRatios(ratios: readonly number[]): string {
  const range = ` (${Math.min(...ratios).toFixed(2)}–${Math.max(...ratios).toFixed(2)})`;
  return `${median(ratios).toFixed(2)}×${ratios.length > 1 ? range : ''}`;
}

/** The root mean square of the difference, over that of `expected`. It is NaN if a value is not finite. */
export function relativeError(values: Float32Array, expected: Float32Array): number {
  let [difference, size] = [0, 0];
  for (const [index, value] of expected.entries()) {
    difference += (values[index] - value) ** 2;
    size += value ** 2;
  }
  return Number.isFinite(difference) ? Math.sqrt(difference / size) : Number.NaN;
}
