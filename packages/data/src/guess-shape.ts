import { readPicture, UnreadableImage } from './image-file.js';
import type { ImageShape, Picture } from './pixels.js';

const PROBES = 64;
const LARGEST_KEPT = 128;
const USUAL_SIDE = 64;

/** At most `count` entries from all over a list. */
export function spread<T>(entries: readonly T[], count: number): T[] {
  const length = Math.min(count, entries.length);
  return Array.from({ length }, (_, index) => entries[Math.floor((index * entries.length) / length)]);
}

function isGrey({ data }: Picture): boolean {
  for (let at = 0; at < data.length; at += 3)
    if (Math.abs(data[at] - data[at + 1]) + Math.abs(data[at] - data[at + 2]) > 6) return false;
  return true;
}

/** The images' own size if they share a small one, else a square of at most 64. Grey if none has colour. */
export async function guessShape(paths: readonly string[]): Promise<ImageShape> {
  const bound = {
    width: LARGEST_KEPT + 1,
    height: LARGEST_KEPT + 1,
    fit: 'outside',
    withoutEnlargement: true,
  } as const;
  const probe = (path: string): Promise<Picture[]> =>
    readPicture(path, bound).then(
      (picture) => [picture],
      (error) => (error instanceof UnreadableImage ? [] : Promise.reject(error)),
    );
  const pictures: Picture[] = [];
  for (const path of spread(paths, PROBES)) pictures.push(...(await probe(path)));
  if (pictures.length === 0) return [USUAL_SIDE, USUAL_SIDE, 3];
  const [{ height, width }] = pictures;
  const channels = pictures.every(isGrey) ? 1 : 3;
  const shared = pictures.every((picture) => picture.height === height && picture.width === width);
  if (shared && Math.max(height, width) <= LARGEST_KEPT) return [height, width, channels];
  // A multiple of 8, so that patches and autoencoders divide it.
  const sides = pictures.map((picture) => Math.min(picture.height, picture.width)).sort((a, b) => a - b);
  const side = Math.min(USUAL_SIDE, 8 * Math.max(1, Math.floor(sides[sides.length >> 1] / 8)));
  return [side, side, channels];
}
