// CMYK with no profile has two meanings: the inks of a press, which sharp assumes, or plain inverted RGB.
import type { Sharp } from 'sharp';
import { jpegComponents } from './stored-channels.js';
import { isTiff } from './tiff.js';

/** It spares most files a call into the decoder. */
export const mayBeCmyk = (bytes: Buffer): boolean => isTiff(bytes) || jpegComponents(bytes) === 4;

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
