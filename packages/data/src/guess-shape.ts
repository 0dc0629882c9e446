import { Findings } from './findings.js';
import { type Decoding, type ImageSource, pathOf, readPicture, unlessUnreadable } from './image-file.js';
import { hasTransparency, type ImageShape, type Picture } from './pixels.js';
import { PROBES, spread } from './survey.js';

const LARGEST_KEPT = 128;
const USUAL_SIDE = 64;
const ALPHA_PROBES = 8;

function isGrey({ data }: Picture): boolean {
  for (let at = 0; at < data.length; at += 3)
    if (Math.abs(data[at] - data[at + 1]) + Math.abs(data[at] - data[at + 2]) > 6) return false;
  return true;
}

/** The images' own size if they share a small one, else a square of at most 64. */
export function usualSize(
  sizes: readonly { height: number; width: number }[],
): [height: number, width: number] {
  const [{ height, width }] = sizes;
  const shared = sizes.every((size) => size.height === height && size.width === width);
  if (shared && Math.max(height, width) <= LARGEST_KEPT) return [height, width];
  // A multiple of 8, so that patches and autoencoders divide it.
  const sides = sizes.map((size) => Math.min(size.height, size.width)).sort((a, b) => a - b);
  const side = Math.min(USUAL_SIDE, 8 * Math.max(1, Math.floor(sides[sides.length >> 1] / 8)));
  return [side, side];
}

export const transparencyLost = (path: string, [height, width]: ImageShape): string =>
  `Transparency, as in ${path}, is composited on white. The shape [${height}, ${width}, 4] keeps it.`;

/** The usual size of some of the images. Grey if none has colour. */
export async function guessShape(
  sources: readonly ImageSource[],
  decoding: Decoding,
  signal?: AbortSignal,
): Promise<ImageShape> {
  const resize = {
    width: LARGEST_KEPT + 1,
    height: LARGEST_KEPT + 1,
    fit: 'outside',
    withoutEnlargement: true,
  } as const;
  const probe = (source: ImageSource, withAlpha: boolean): Promise<Picture | undefined> => {
    signal?.throwIfAborted();
    return unlessUnreadable(
      readPicture(source, { ...decoding, findings: new Findings() }, { resize, withAlpha }),
    );
  };
  const pictures: Picture[] = [];
  for (const source of spread(sources, PROBES)) {
    const picture = await probe(source, false);
    if (picture) pictures.push(picture);
  }
  if (pictures.length === 0) return [USUAL_SIDE, USUAL_SIDE, 3];
  const shape = [...usualSize(pictures), pictures.every(isGrey) ? 1 : 3] as const;
  for (const source of spread(
    sources.filter(({ file }) => !/\.jpe?g$/i.test(file.name)),
    ALPHA_PROBES,
  )) {
    const picture = await probe(source, true);
    if (!picture || !hasTransparency(picture)) continue;
    decoding.findings.say(transparencyLost(pathOf(source), shape));
    break;
  }
  return shape;
}
