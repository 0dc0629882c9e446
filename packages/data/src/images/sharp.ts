import { InputError } from '@langevin/config';
import type sharp from 'sharp';
import type { Sharp } from 'sharp';
import type { Picture } from './pixels.js';

/** sharp is an optional peer, loaded when the first image file is touched. */
export async function loadSharp(): Promise<typeof sharp> {
  try {
    return (await import('sharp')).default;
  } catch (error) {
    throw new InputError(
      `Image files need the package sharp: run \`npm install sharp\`. (${(error as Error).message.split('\n')[0]})`,
    );
  }
}

export async function sharpFromPixels({ data, height, width, channels }: Picture): Promise<Sharp> {
  const raw = { height, width, channels: channels as 1 | 3 | 4 };
  return (await loadSharp())(data, { raw, limitInputPixels: false });
}
