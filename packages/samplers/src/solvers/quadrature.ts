const INTERVALS = 64;

/**
 * Weights w with Σ wⱼ·yⱼ = ∫ density·P from `from` to `to`, where P is the polynomial through the points
 * (nodeⱼ, yⱼ). Simpson's rule does not cancel on short steps, as the closed forms do.
 */
export function polynomialWeights(
  nodes: readonly number[],
  from: number,
  to: number,
  density: (at: number) => number = () => 1,
): number[] {
  const width = (to - from) / INTERVALS;
  return nodes.map((node, j) => {
    let sum = 0;
    for (let index = 0; index <= INTERVALS; index++) {
      const at = from + index * width;
      const basis = nodes.reduce(
        (product, other, k) => (k === j ? product : (product * (at - other)) / (node - other)),
        1,
      );
      sum += (index % INTERVALS === 0 ? 1 : 2 + 2 * (index % 2)) * density(at) * basis;
    }
    return (sum * width) / 3;
  });
}
