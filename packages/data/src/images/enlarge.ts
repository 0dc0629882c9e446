// A part of an image, enlarged to fill it.

/** As shares of the image's sides. */
export interface Crop {
  top: number;
  left: number;
  size: number;
}

/** Resamples along the axis of this `length` and `stride`, by Catmull-Rom's cubic, which blurs less than a line. */
function along(
  from: Float32Array,
  length: number,
  stride: number,
  start: number,
  size: number,
): Float32Array {
  const to = new Float32Array(from.length);
  for (let place = 0; place < length; place++) {
    const centre = start * length + (place + 0.5) * size - 0.5;
    const t = centre - Math.floor(centre);
    const [a, b, c, d] = [-1, 0, 1, 2].map(
      (tap) => stride * Math.max(0, Math.min(length - 1, Math.floor(centre) + tap)),
    );
    const [ofA, ofD] = [-0.5 * t * (1 - t) ** 2, -0.5 * t * t * (1 - t)];
    const ofB = 1 + t * t * (1.5 * t - 2.5);
    const ofC = 1 - ofA - ofB - ofD;
    for (let line = 0; line < from.length; line += length * stride)
      for (let at = line; at < line + stride; at++)
        to[at + place * stride] =
          ofA * from[at + a] + ofB * from[at + b] + ofC * from[at + c] + ofD * from[at + d];
  }
  return to;
}

/** Changes `image` in place. No value passes the range that it had. */
export function enlarge(
  image: Float32Array,
  [height, width, channels]: readonly number[],
  { top, left, size }: Crop,
): void {
  let [least, most] = [Infinity, -Infinity];
  for (let at = 0; at < image.length; at++) {
    least = Math.min(least, image[at]);
    most = Math.max(most, image[at]);
  }
  const enlarged = along(along(image, width, channels, left, size), height, width * channels, top, size);
  for (let at = 0; at < image.length; at++) image[at] = Math.max(least, Math.min(most, enlarged[at]));
}
