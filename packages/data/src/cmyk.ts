// CMYK with no profile has two meanings: the inks of a press, which sharp assumes, or plain inverted RGB.
import type { Sharp } from 'sharp';

/** Whether a file is a TIFF or a JPEG of four components, without a call into the decoder. */
export function mayBeCmyk(bytes: Buffer): boolean {
  if (['II', 'MM'].includes(bytes.toString('latin1', 0, 2))) return true;
  if (bytes[0] !== 0xff || bytes[1] !== 0xd8) return false;
  for (let at = 2; at + 9 < bytes.length && bytes[at] === 0xff; at += 2 + bytes.readUInt16BE(at + 2)) {
    const startsFrame = bytes[at + 1] >= 0xc0 && bytes[at + 1] <= 0xc2;
    if (startsFrame) return bytes[at + 9] === 4;
  }
  return false;
}

/** What JPEG's losses leave of an ink that is not used. */
const TRACE = 0.25;

/** The upright RGB of an image that is inverted RGB. It shows by having no black ink at all. */
export async function invertedRgb(
  image: Sharp,
): Promise<{ data: Uint8Array; width: number; height: number } | undefined> {
  const { space, hasProfile } = await image.metadata();
  if (space !== 'cmyk' || hasProfile) return undefined;
  const raw = image
    .clone()
    .rotate()
    .pipelineColourspace('cmyk')
    .toColourspace('cmyk')
    .removeAlpha()
    .raw({ depth: 'uchar' });
  const { data: inks, info } = await raw.toBuffer({ resolveWithObject: true });
  const data = new Uint8Array(3 * info.width * info.height);
  let black = 0;
  for (let pixel = 0; pixel < inks.length / 4; pixel++) {
    black += inks[4 * pixel + 3];
    for (let channel = 0; channel < 3; channel++) data[3 * pixel + channel] = 255 - inks[4 * pixel + channel];
  }
  return black > (TRACE * inks.length) / 4 ? undefined : { data, width: info.width, height: info.height };
}
