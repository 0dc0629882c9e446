/** A plain loop, which on large weights is many times faster than `every`. */
export function allFinite(values: Float32Array): boolean {
  let zero = 0;
  for (let index = 0; index < values.length; index++) zero += 0 * values[index];
  return zero === 0;
}
