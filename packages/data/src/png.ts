import { expectPicture, type Picture } from './pixels.js';
import { loadSharp } from './sharp.js';

/** The bytes of a PNG file. */
export async function encodePng(picture: Picture): Promise<Uint8Array> {
  expectPicture(picture);
  const { data, width, height, channels } = picture;
  const sharp = await loadSharp();
  const image = sharp(data, {
    raw: { width, height, channels: channels as 1 | 3 | 4 },
    limitInputPixels: false,
  });
  return image
    .toColourspace(channels === 1 ? 'b-w' : 'srgb')
    .png()
    .toBuffer();
}
