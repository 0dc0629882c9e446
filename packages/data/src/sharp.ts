import { InputError } from '@langevin/config';
import type sharp from 'sharp';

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
