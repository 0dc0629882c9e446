import { addPixelProducts } from '../channel-products';
import { Address, at, blocksOf } from '../memory';
import { zeroRun } from '../runs';
import { outputsBefore } from '../taps';

/** An item is a part: `partPieces` pieces of rows of dy, each of `span` pixels, summed into its own copy of the weight. */
export function depthwiseWeightGradient(
  begin: i32,
  end: i32,
  parts: Address,
  x: Address,
  dy: Address,
  height: i32,
  width: i32,
  channels: i32,
  outHeight: i32,
  outWidth: i32,
  kernelHeight: i32,
  kernelWidth: i32,
  stride: i32,
  dilation: i32,
  padTop: i32,
  padLeft: i32,
  span: i32,
  pieces: i32,
  partPieces: i32,
): void {
  const spans = blocksOf(outWidth, span);
  const size = kernelHeight * kernelWidth * channels;
  for (let part = begin; part < end; part++) {
    const sums = at(parts, part * size);
    zeroRun(sums, size);
    for (let piece = part * partPieces; piece < min(pieces, (part + 1) * partPieces); piece++) {
      const row = piece / spans;
      const left = (piece % spans) * span;
      const right = min(left + span, outWidth);
      for (let tapY = 0; tapY < kernelHeight; tapY++) {
        const inRow = (row % outHeight) * stride + tapY * dilation - padTop;
        if (inRow < 0 || inRow >= height) continue;
        const line = ((row / outHeight) * height + inRow) * width;
        for (let tapX = 0; tapX < kernelWidth; tapX++) {
          const offset = tapX * dilation - padLeft;
          const first = max(left, outputsBefore(0, offset, stride));
          const count = min(right, outputsBefore(width, offset, stride)) - first;
          if (count <= 0) continue;
          const met = at(x, (line + first * stride + offset) * channels);
          const tap = (tapY * kernelWidth + tapX) * channels;
          addPixelProducts(
            at(sums, tap),
            met,
            stride * channels,
            at(dy, (row * outWidth + first) * channels),
            count,
            channels,
          );
        }
      }
    }
  }
}
