// Resizing on the host, as PyTorch's `interpolate` and PIL do it.

/** The weight of a pixel at a distance, which is 0 from `reach` on. */
interface Filter {
  weigh(distance: number): number;
  reach: number;
  antialias: boolean;
}

/** Keys' kernel. */
function cubic(distance: number, a: number): number {
  const d = Math.abs(distance);
  if (d < 1) return ((a + 2) * d - (a + 3)) * d * d + 1;
  return d < 2 ? a * (((d - 5) * d + 8) * d - 4) : 0;
}

const sinc = (x: number): number => (x === 0 ? 1 : Math.sin(Math.PI * x) / (Math.PI * x));
const LANCZOS: Filter = {
  weigh: (distance) => sinc(distance) * sinc(distance / 3),
  reach: 3,
  antialias: true,
};

/** For each new position, the old ones that it reads and their weights. */
function taps(
  from: number,
  to: number,
  { weigh, reach, antialias }: Filter,
): [index: number, weight: number][][] {
  const stretch = antialias ? Math.max(1, from / to) : 1;
  return Array.from({ length: to }, (_, position) => {
    const centre = ((position + 0.5) * from) / to - 0.5;
    const near: [number, number][] = [];
    for (let index = Math.ceil(centre - reach * stretch); index < centre + reach * stretch; index++) {
      // With antialiasing, what lies outside is left out. Without, the edge repeats.
      const inside = Math.max(0, Math.min(from - 1, index));
      if (!antialias || inside === index) near.push([inside, weigh((index - centre) / stretch)]);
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
  filter: Filter,
): Float32Array {
  const outer = values.length / (from * inner);
  const result = new Float32Array(outer * to * inner);
  const table = taps(from, to, filter);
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
  const filter = {
    weigh: (distance: number) => cubic(distance, antialias ? -0.5 : -0.75),
    reach: 2,
    antialias,
  };
  return resizeAxis(
    resizeAxis(values, width, columns, channels, filter),
    height,
    rows,
    columns * channels,
    filter,
  );
}

/** As `resizeBicubic`, for pictures in [-1, 1]. Like PIL, it rounds to 8 bits after each direction. */
export function resizeLanczos(
  values: Float32Array,
  [height, width, channels]: readonly number[],
  [rows, columns]: readonly number[],
): Float32Array {
  const along = (given: Float32Array, from: number, to: number, inner: number): Float32Array =>
    resizeAxis(given, from, to, inner, LANCZOS).map(
      (value) => Math.max(0, Math.min(255, Math.round(127.5 * (value + 1)))) / 127.5 - 1,
    );
  return along(along(values, width, columns, channels), height, rows, columns * channels);
}
