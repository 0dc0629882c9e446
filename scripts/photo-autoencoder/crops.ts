// Random crops of photographs, at the scales at which small models see them.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { type Key, uniformValues } from '@langevin/backend';
import * as tf from '@tensorflow/tfjs-core';
import sharp from 'sharp';

interface Raster {
  data: Uint8Array;
  width: number;
  height: number;
}

/** Of a picture's short side. Those that the picture has are kept. */
const SIDES = [64, 96, 128, 192, 256, 384, 512];
const COLOUR_ORDERS = ['012', '021', '102', '120', '201', '210'];
/** The share of crops with their colours swapped, which stand in for colours that the data lacks. */
const RECOLOURED = 0.25;

/** Each picture under a folder, at each of its scales. */
export async function readScales(folder: string): Promise<Raster[][]> {
  const names = readdirSync(folder, { recursive: true, encoding: 'utf8' }).filter((name) =>
    /\.(jpe?g|png)$/i.test(name),
  );
  const pictures: Raster[][] = [];
  for (const name of names.sort()) {
    const picture = sharp(join(folder, name)).removeAlpha().toColourspace('srgb');
    const { width, height } = await picture.metadata();
    const scales = SIDES.filter((side) => side <= Math.min(width, height)).map(async (side) => {
      const resized = picture.clone().resize(side, side, { fit: 'outside' });
      const { data, info } = await resized.raw().toBuffer({ resolveWithObject: true });
      return { data, width: info.width, height: info.height };
    });
    if (scales.length > 0) pictures.push(await Promise.all(scales));
  }
  return pictures;
}

/** A crop for each key. Every folder has the same share, however many pictures it has. */
export function drawCrops(folders: readonly Raster[][][], keys: readonly Key[], side: number): tf.Tensor {
  const values = new Float32Array(keys.length * side * side * 3);
  let next = 0;
  for (const key of keys) {
    const draws = [...uniformValues(key, 10)];
    const below = (count: number): number => Math.min(count - 1, Math.floor((draws.pop() as number) * count));
    const oneOf = <T>(list: readonly T[]): T => list[below(list.length)];
    const { data, width, height } = oneOf(oneOf(oneOf(folders)));
    const [left, top] = [below(width - side + 1), below(height - side + 1)];
    const [isMirrored, isTransposed] = [below(2) === 0, below(4) === 0];
    const order = [...(below(1 / RECOLOURED) === 0 ? oneOf(COLOUR_ORDERS) : '012')].map(Number);
    for (let row = 0; row < side; row++)
      for (let column = 0; column < side; column++) {
        const across = isMirrored ? side - 1 - column : column;
        const [y, x] = isTransposed ? [across, row] : [row, across];
        for (const colour of order)
          values[next++] = data[3 * ((top + y) * width + left + x) + colour] / 127.5 - 1;
      }
  }
  return tf.tensor(values, [keys.length, side, side, 3]);
}
