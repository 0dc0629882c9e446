import { Address, at } from '../memory';
import { mulAdd, read, splat, sub, writeBelow } from '../vector';

// @inline
function between(a: v128, b: v128, share: v128): v128 {
  return mulAdd(sub(b, a), share, a);
}

/** Output pixel i lies at (i + centre)·ratio − centre of the input. Items are rows of y. */
export function resizeBilinear(
  begin: i32,
  end: i32,
  y: Address,
  x: Address,
  height: i32,
  width: i32,
  channels: i32,
  outHeight: i32,
  outWidth: i32,
  rowRatio: f64,
  columnRatio: f64,
  centre: f64,
): void {
  for (let row = begin; row < end; row++) {
    const down = max<f64>((<f64>(row % outHeight) + centre) * rowRatio - centre, 0);
    const image = at(x, (row / outHeight) * height * width * channels);
    const above = at(image, <i32>down * width * channels);
    const below = at(image, min(<i32>ceil(down), height - 1) * width * channels);
    const rowShare = splat(<f32>(down - floor(down)));
    for (let column = 0; column < outWidth; column++) {
      const across = max<f64>((<f64>column + centre) * columnRatio - centre, 0);
      const left = <i32>across * channels;
      const right = min(<i32>ceil(across), width - 1) * channels;
      const share = splat(<f32>(across - floor(across)));
      const to = at(y, (row * outWidth + column) * channels);
      for (let c = 0; c < channels; c += 4) {
        const upper = between(read(above, left + c), read(above, right + c), share);
        const lower = between(read(below, left + c), read(below, right + c), share);
        writeBelow(to, c, channels, between(upper, lower, rowShare));
      }
    }
  }
}
