// One tap of a depthwise convolution, over a run of at least one pixel. Steps are the distances between pixels.
import { Address, at } from './memory';
import { mulAdd, read, write, writeBelow } from './vector';

/** y[p, c] += x[p, c]·weight[c]. */
export function addScaledPixels(
  y: Address,
  yStep: i32,
  x: Address,
  xStep: i32,
  weight: Address,
  pixels: i32,
  channels: i32,
): void {
  const yBytes = yStep << 2;
  const xBytes = xStep << 2;
  let c = 0;
  for (; c + 16 <= channels; c += 16) {
    const w0 = read(weight, c);
    const w1 = read(weight, c + 4);
    const w2 = read(weight, c + 8);
    const w3 = read(weight, c + 12);
    let to = at(y, c);
    let source = at(x, c);
    const end = to + pixels * yBytes;
    do {
      v128.store(to, mulAdd(v128.load(source), w0, v128.load(to)));
      v128.store(to, mulAdd(v128.load(source, 16), w1, v128.load(to, 16)), 16);
      v128.store(to, mulAdd(v128.load(source, 32), w2, v128.load(to, 32)), 32);
      v128.store(to, mulAdd(v128.load(source, 48), w3, v128.load(to, 48)), 48);
      to += yBytes;
      source += xBytes;
    } while (to !== end);
  }
  for (; c < channels; c += 4) {
    const w = read(weight, c);
    for (let pixel = 0; pixel < pixels; pixel++) {
      const to = at(y, pixel * yStep);
      writeBelow(to, c, channels, mulAdd(read(x, pixel * xStep + c), w, read(to, c)));
    }
  }
}

/** sums[c] += Σ x[p, c]·dy[p, c], where the pixels of dy are neighbours. */
export function addPixelProducts(
  sums: Address,
  x: Address,
  xStep: i32,
  dy: Address,
  pixels: i32,
  channels: i32,
): void {
  const dyBytes = channels << 2;
  const xBytes = xStep << 2;
  let c = 0;
  for (; c + 16 <= channels; c += 16) {
    let s0 = read(sums, c);
    let s1 = read(sums, c + 4);
    let s2 = read(sums, c + 8);
    let s3 = read(sums, c + 12);
    let upstream = at(dy, c);
    let source = at(x, c);
    const end = upstream + pixels * dyBytes;
    do {
      s0 = mulAdd(v128.load(source), v128.load(upstream), s0);
      s1 = mulAdd(v128.load(source, 16), v128.load(upstream, 16), s1);
      s2 = mulAdd(v128.load(source, 32), v128.load(upstream, 32), s2);
      s3 = mulAdd(v128.load(source, 48), v128.load(upstream, 48), s3);
      upstream += dyBytes;
      source += xBytes;
    } while (upstream !== end);
    write(sums, c, s0);
    write(sums, c + 4, s1);
    write(sums, c + 8, s2);
    write(sums, c + 12, s3);
  }
  for (; c < channels; c += 4) {
    let sum = read(sums, c);
    for (let pixel = 0; pixel < pixels; pixel++)
      sum = mulAdd(read(x, pixel * xStep + c), read(dy, pixel * channels + c), sum);
    writeBelow(sums, c, channels, sum);
  }
}
