// Distances between two sets of feature vectors, on the host in float64.
import { InputError } from '@langevin/config';
import { EigenvalueDecomposition, Matrix } from 'ml-matrix';

export type Rows = readonly (readonly number[])[];

function check(a: Rows, b: Rows, least: number): void {
  if (Math.min(a.length, b.length) < least)
    throw new InputError(
      `This measure needs at least ${least} samples on each side, not ${a.length} and ${b.length}.`,
    );
  if ([...a, ...b].some((row) => row.length !== a[0].length || !row.every(Number.isFinite))) {
    throw new InputError('Features must be finite, and all of one length.');
  }
}

function gaussianOf(rows: Rows): { mean: number[]; covariance: Matrix } {
  const mean = rows[0].map((_, column) => rows.reduce((sum, row) => sum + row[column], 0) / rows.length);
  const lower = mean.map((_, i) => new Float64Array(i + 1));
  for (const row of rows) {
    const centred = row.map((value, column) => value - mean[column]);
    for (const [i, sums] of lower.entries()) for (let j = 0; j <= i; j++) sums[j] += centred[i] * centred[j];
  }
  const whole = mean.map((_, i) => mean.map((_, j) => lower[Math.max(i, j)][Math.min(i, j)]));
  return { mean, covariance: new Matrix(whole).div(rows.length - 1) };
}

function squareRoot(symmetric: Matrix): Matrix {
  const { realEigenvalues, eigenvectorMatrix } = new EigenvalueDecomposition(symmetric, {
    assumeSymmetric: true,
  });
  const roots = realEigenvalues.map((value) => Math.sqrt(Math.max(0, value)));
  return eigenvectorMatrix.clone().mulRowVector(roots).mmul(eigenvectorMatrix.transpose());
}

function dot(a: readonly number[], b: readonly number[]): number {
  let sum = 0;
  for (let index = 0; index < a.length; index++) sum += a[index] * b[index];
  return sum;
}

/** It gives up once the sum has passed `limit`. */
function squaredDistance(a: readonly number[], b: readonly number[], limit = Infinity): number {
  let sum = 0;
  for (let index = 0; index < a.length && sum <= limit; index++) sum += (a[index] - b[index]) ** 2;
  return sum;
}

/** |μ₁ − μ₂|² + tr(Σ₁ + Σ₂ − 2·√(√Σ₁·Σ₂·√Σ₁)). It is biased upward on few samples. */
export function frechetDistance(a: Rows, b: Rows): number {
  check(a, b, 2);
  const [first, second] = [a, b].map(gaussianOf);
  const root = squareRoot(first.covariance);
  const shared = squareRoot(root.mmul(second.covariance).mmul(root)).trace();
  return Math.max(
    0,
    squaredDistance(first.mean, second.mean) +
      first.covariance.trace() +
      second.covariance.trace() -
      2 * shared,
  );
}

/** The unbiased squared MMD under the kernel (x·y/d + 1)³ (Bińkowski et al. 2018). It may fall below 0. */
export function kernelDistance(a: Rows, b: Rows): number {
  check(a, b, 2);
  const meanKernel = (left: Rows, right: Rows, isOneSet: boolean): number => {
    let sum = 0;
    for (const [i, x] of left.entries()) {
      for (let j = isOneSet ? i + 1 : 0; j < right.length; j++) {
        const base = dot(x, right[j]) / x.length + 1;
        sum += base * base * base;
      }
    }
    return sum / (isOneSet ? (left.length * (left.length - 1)) / 2 : left.length * right.length);
  };
  return meanKernel(a, a, true) + meanKernel(b, b, true) - 2 * meanKernel(a, b, false);
}

const NEIGHBOURS = 3;

/** The share of `points` inside a ball around some row of `support` that reaches its third neighbour. */
function covered(points: Rows, support: Rows): number {
  const radii = support.map((centre) => {
    // The centre itself is the first.
    const nearest = new Float64Array(1 + NEIGHBOURS).fill(Infinity);
    for (const other of support) {
      const distance = squaredDistance(centre, other, nearest[NEIGHBOURS]);
      if (distance < nearest[NEIGHBOURS]) nearest.fill(distance, NEIGHBOURS).sort();
    }
    return nearest[NEIGHBOURS];
  });
  const isInside = (point: readonly number[]): boolean =>
    support.some((centre, index) => squaredDistance(point, centre, radii[index]) <= radii[index]);
  return points.filter(isInside).length / points.length;
}

/** How many samples look real, and how much of the real data they cover (Kynkäänniemi et al. 2019). */
export function precisionAndRecall(samples: Rows, real: Rows): { precision: number; recall: number } {
  check(samples, real, NEIGHBOURS + 1);
  return { precision: covered(samples, real), recall: covered(real, samples) };
}
