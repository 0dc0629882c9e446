// What fitting codes needs of matrices, on the host in float64.
import { normalValues, randomKey, splitKey } from '@langevin/backend';

export type Row = Float32Array | Float64Array;

/** Only the span of the axes matters, and that settles long before each axis does. */
const ITERATIONS = 12;

export function dot(a: Row, b: Row): number {
  let sum = 0;
  for (let index = 0; index < a.length; index++) sum += a[index] * b[index];
  return sum;
}

/** `to` += `factor`·`row`. */
function addScaled(to: Float64Array, factor: number, row: Row): void {
  for (let index = 0; index < to.length; index++) to[index] += factor * row[index];
}

export function meanOf(rows: readonly Row[]): Float64Array {
  const mean = new Float64Array(rows[0].length);
  for (const row of rows) addScaled(mean, 1 / rows.length, row);
  return mean;
}

export const minus = (a: Row, b: Row): Float64Array => Float64Array.from(a).map((value, at) => value - b[at]);

/** The sum of row·rowᵀ, row by row. */
export function scatterOf(rows: readonly Row[], length: number): Float64Array[] {
  const scatter = Array.from({ length }, () => new Float64Array(length));
  for (const row of rows) for (const [at, sums] of scatter.entries()) addScaled(sums, row[at], row);
  return scatter;
}

/** The lower triangle L with L·Lᵀ equal to a positive definite matrix. */
export function cholesky(matrix: readonly Row[]): Float64Array[] {
  const lower = matrix.map(({ length }) => new Float64Array(length));
  for (const [i, row] of lower.entries())
    for (let j = 0; j <= i; j++) {
      const rest = matrix[i][j] - dot(row, lower[j]);
      row[j] = i === j ? Math.sqrt(rest) : rest / lower[j][j];
    }
  return lower;
}

/** The `count` directions in which centred rows vary most, by subspace iteration. One that the rows lack is zeros. */
export async function principalAxes(
  rows: readonly Row[],
  count: number,
  pause: () => Promise<void>,
): Promise<Float64Array[]> {
  const axes = Array.from({ length: count }, (_, axis) =>
    Float64Array.from(normalValues(splitKey(randomKey(0), 'axes', axis), rows[0].length)),
  );
  for (let iteration = 0; iteration < ITERATIONS; iteration++) {
    await pause();
    for (const [index, axis] of axes.entries()) {
      const next = new Float64Array(axis.length);
      for (const row of rows) addScaled(next, dot(row, axis) / rows.length, row);
      for (const earlier of axes.slice(0, index)) addScaled(next, -dot(next, earlier), earlier);
      const variance = Math.sqrt(dot(next, next));
      axes[index] = next.map((value) => (variance > 1e-9 ? value / variance : 0));
    }
  }
  return axes;
}
