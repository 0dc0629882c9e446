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
  const centred = new Matrix(rows as number[][]);
  const mean = centred.mean('column');
  centred.subRowVector(mean);
  return {
    mean,
    covariance: centred
      .transpose()
      .mmul(centred)
      .div(rows.length - 1),
  };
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

function squaredDistance(a: readonly number[], b: readonly number[]): number {
  let sum = 0;
  for (let index = 0; index < a.length; index++) sum += (a[index] - b[index]) ** 2;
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
      for (const [j, y] of right.entries()) if (!isOneSet || i !== j) sum += (dot(x, y) / x.length + 1) ** 3;
    }
    return sum / (left.length * (right.length - Number(isOneSet)));
  };
  return meanKernel(a, a, true) + meanKernel(b, b, true) - 2 * meanKernel(a, b, false);
}

const NEIGHBOURS = 3;

/** The share of `points` inside a ball around some row of `support` that reaches its third neighbour. */
function covered(points: Rows, support: Rows): number {
  const radii = support.map(
    (centre) => Float64Array.from(support, (other) => squaredDistance(centre, other)).sort()[NEIGHBOURS],
  );
  return (
    points.filter((point) => support.some((centre, index) => squaredDistance(point, centre) <= radii[index]))
      .length / points.length
  );
}

/** How many samples look real, and how much of the real data they cover (Kynkäänniemi et al. 2019). */
export function precisionAndRecall(samples: Rows, real: Rows): { precision: number; recall: number } {
  check(samples, real, NEIGHBOURS + 1);
  return { precision: covered(samples, real), recall: covered(real, samples) };
}
