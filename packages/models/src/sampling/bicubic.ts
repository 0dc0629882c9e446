// Bicubic resizing on the host, as PyTorch's `interpolate` does it.

/** Keys' kernel. */
function cubic(distance: number, a: number): number {
  const d = Math.abs(distance);
  if (d < 1) return ((a + 2) * d - (a + 3)) * d * d + 1;
  return d < 2 ? a * (((d - 5) * d + 8) * d - 4) : 0;
}

/** For each new position, the old ones that it reads and their weights. */
function taps(from: number, to: number, antialias: boolean): [index: number, weight: number][][] {
  const stretch = antialias ? Math.max(1, from / to) : 1;
  return Array.from({ length: to }, (_, position) => {
    const centre = ((position + 0.5) * from) / to - 0.5;
    const near: [number, number][] = [];
    for (let index = Math.ceil(centre - 2 * stretch); index < centre + 2 * stretch; index++) {
      // With antialiasing, what lies outside is left out. Without, the edge repeats.
      const inside = Math.max(0, Math.min(from - 1, index));
      if (!antialias || inside === index)
        near.push([inside, cubic((index - centre) / stretch, antialias ? -0.5 : -0.75)]);
    }
    const total = near.reduce((sum, [, weight]) => sum + weight, 0);
    return near.map(([index, weight]) => [index, weight / total]);
  });
}

/** Resizes the middle axis of [outer, from, inner]. */
function resizeAxis(
  values: Float32Array,
  from: number,
  to: number,
  inner: number,
  antialias: boolean,
): Float32Array {
  const outer = values.length / (from * inner);
  const result = new Float32Array(outer * to * inner);
  const table = taps(from, to, antialias);
  for (let row = 0; row < outer * to; row++) {
    for (const [index, weight] of table[row % to]) {
      const source = (Math.floor(row / to) * from + index) * inner;
      for (let at = 0; at < inner; at++) result[row * inner + at] += weight * values[source + at];
    }
  }
  return result;
}

/** From images of [height, width, channels] to `rows` and `columns`. */
export function resizeBicubic(
  values: Float32Array,
  [height, width, channels]: readonly number[],
  [rows, columns]: readonly number[],
  { antialias }: { antialias: boolean },
): Float32Array {
  return resizeAxis(
    resizeAxis(values, width, columns, channels, antialias),
    height,
    rows,
    columns * channels,
    antialias,
  );
}
