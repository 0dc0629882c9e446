// The mixture of Gaussians that sampling draws codes from: k-means, and a covariance for each cluster.
import { permutation, randomKey } from '@langevin/backend';
import { cholesky, dot, meanOf, minus, type Row, scatterOf } from './linear-algebra.js';

/** A run keeps only statistics of this many pictures or more, so that it gives away the code of none. */
export const SMALLEST_CLUSTER = 16;
const ROUNDS = 20;
/** A cluster's covariance is mixed with that of all clusters, which counts for this many pictures. */
const POOLED_PICTURES = 16;
const LEAST_VARIANCE = 1e-4;

function nearest(code: Row, centres: readonly Row[]): number {
  const scores = centres.map((centre) => dot(centre, centre) - 2 * dot(centre, code));
  return scores.indexOf(Math.min(...scores));
}

/** The members of at most `count` clusters. */
function cluster(codes: readonly Row[], count: number): number[][] {
  let centres = Array.from(permutation(randomKey(0), codes.length).subarray(0, count), (at) => codes[at]);
  for (let round = 0; ; round++) {
    const clusters = centres.map((): number[] => []);
    for (const [index, code] of codes.entries()) clusters[nearest(code, centres)].push(index);
    const filled = clusters.filter(({ length }) => length > 0).sort((a, b) => b.length - a.length);
    const isTooSmall = filled.length > 1 && filled[filled.length - 1].length < SMALLEST_CLUSTER;
    if (round >= ROUNDS && !isTooSmall) return filled;
    // The smallest goes, and its members join their neighbours in the next round.
    if (round >= ROUNDS / 2 && isTooSmall) filled.pop();
    centres = filled.map((members) => meanOf(members.map((at) => codes[at])));
  }
}

/** The parameters of the `code` conditioner's mixture, by name. Components that are not needed get no share. */
export function fitMixture(
  codes: readonly Row[],
  labels: readonly (number | undefined)[],
  { components, numClasses }: { components: number; numClasses: number },
): Record<string, Float32Array> {
  const { length } = codes[0];
  const clusters = cluster(codes, components).map((members) => {
    const mean = meanOf(members.map((at) => codes[at]));
    const offsets = members.map((at) => minus(codes[at], mean));
    return { members, mean, offsets };
  });
  const pooled = scatterOf(
    clusters.flatMap(({ offsets }) => offsets),
    length,
  );

  const means = new Float32Array(components * length);
  const factors = new Float32Array(components * length * length);
  const shares = new Float32Array(components);
  const ofClasses = new Float32Array(numClasses * components);
  for (const [index, { members, mean, offsets }] of clusters.entries()) {
    const covariance = scatterOf(offsets, length).map((row, i) =>
      row.map(
        (own, j) =>
          (own + (POOLED_PICTURES * pooled[i][j]) / codes.length) / (members.length + POOLED_PICTURES) +
          (i === j ? LEAST_VARIANCE : 0),
      ),
    );
    means.set(mean, index * length);
    for (const [i, row] of cholesky(covariance).entries()) factors.set(row, (index * length + i) * length);
    shares[index] = members.length / codes.length;
  }
  for (let label = 0; label < numClasses; label++) {
    // A cluster where the class is a minority mostly draws another, so each counts by its purity too.
    const weights = clusters.map(
      ({ members }) => members.filter((at) => labels[at] === label).length ** 2 / members.length,
    );
    const total = weights.reduce((sum, weight) => sum + weight);
    // A class's row is added to `shares`, so a class with no picture here draws as all do.
    if (total > 0)
      ofClasses.set(
        weights.map((weight, index) => weight / total - shares[index]),
        label * components,
      );
  }
  return { means, factors, shares, class_shares: ofClasses };
}
