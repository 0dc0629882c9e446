import { yieldToEventLoop } from '@langevin/backend';
import { storedChannels } from '../formats/stored-channels.js';
import {
  type Decoding,
  type ImageSource,
  pathOf,
  readFitted,
  readPicture,
  unlessUnreadable,
} from '../images/decode.js';
import { hasTransparency, type ImageShape, type Picture, vanishesOnWhite } from '../images/pixels.js';
import { Warnings } from '../warnings.js';
import { evenlySpaced, PROBES } from './scan.js';

const LARGEST_KEPT = 128;
const USUAL_SIDE = 64;
const ALPHA_PROBES = 8;
/** The search for colour decodes this many bytes of files at most, and counts each file as this many at least. */
const COLOUR_SEARCH = { bytes: 2 ** 29, leastOfFile: 2 ** 15 };

const RESIZE = {
  width: LARGEST_KEPT + 1,
  height: LARGEST_KEPT + 1,
  fit: 'outside',
  withoutEnlargement: true,
} as const;

/** For a look at a file that says and records nothing. */
const quietly = (decoding: Decoding): Decoding => ({
  ...decoding,
  warnings: new Warnings(),
  ground: decoding.ground && { ...decoding.ground },
});

function isGrey(data: Uint8Array): boolean {
  for (let at = 0; at < data.length; at += 3)
    if (Math.abs(data[at] - data[at + 1]) + Math.abs(data[at] - data[at + 2]) > 6) return false;
  return true;
}

type Sizes = readonly { height: number; width: number }[];

const medianSide = (sizes: Sizes): number =>
  sizes.map((size) => Math.min(size.height, size.width)).sort((a, b) => a - b)[sizes.length >> 1];

/** The images' own size if they share a small one, else a square of at most 64. */
export function usualSize(sizes: Sizes): [height: number, width: number] {
  const [{ height, width }] = sizes;
  const shared = sizes.every((size) => size.height === height && size.width === width);
  if (shared && Math.max(height, width) <= LARGEST_KEPT) return [height, width];
  // A multiple of 8, so that patches and autoencoders divide it.
  const side = Math.min(USUAL_SIDE, 8 * Math.max(1, Math.floor(medianSide(sizes) / 8)));
  return [side, side];
}

export const transparencyLost = (path: string, [height, width]: ImageShape): string =>
  `Transparency, as in ${path}, is composited on white. The shape [${height}, ${width}, 4] keeps it.`;

/** The first of `sources` that has a pixel which is not opaque. */
export async function firstTransparent(
  sources: readonly ImageSource[],
  decoding: Decoding,
  signal?: AbortSignal,
): Promise<{ source: ImageSource; picture: Picture } | undefined> {
  for (const source of sources) {
    signal?.throwIfAborted();
    if (!(await storedChannels(source.file)).mayHaveAlpha) continue;
    const picture = await unlessUnreadable(
      readPicture(source, quietly(decoding), { resize: RESIZE, withAlpha: true }),
    );
    if (picture && hasTransparency(picture)) return { source, picture };
  }
  return undefined;
}

/** 1 only if every one of `sources` is known to be grey at this size, since one class in a thousand may be red. */
async function channelsOf(
  sources: readonly ImageSource[],
  [height, width]: readonly number[],
  decoding: Decoding,
  signal?: AbortSignal,
): Promise<number> {
  let room = COLOUR_SEARCH.bytes;
  for (const [index, source] of sources.entries()) {
    if (index % 64 === 0) await yieldToEventLoop(signal);
    if (!(await storedChannels(source.file)).mayHaveColour) continue;
    room -= Math.max(COLOUR_SEARCH.leastOfFile, source.page ? 0 : source.file.size);
    if (room < 0) {
      decoding.warnings.add(
        `The first ${index} images are grey, but the rest are too many to check, so all are read in colour. The shape [${height}, ${width}, 1] reads them as grey.`,
      );
      return 3;
    }
    const pixels = await unlessUnreadable(readFitted(source, quietly(decoding), [height, width, 3]));
    if (pixels && !isGrey(pixels)) return 3;
  }
  return 1;
}

async function readProbes(
  sources: readonly ImageSource[],
  decoding: Decoding,
  resize: { width: number; height: number },
  signal?: AbortSignal,
): Promise<Picture[]> {
  const pictures: Picture[] = [];
  for (const source of evenlySpaced(sources, PROBES)) {
    signal?.throwIfAborted();
    const picture = await unlessUnreadable(
      readPicture(source, quietly(decoding), { resize: { ...RESIZE, ...resize } }),
    );
    if (picture) pictures.push(picture);
  }
  return pictures;
}

/** The median short side of some of the images, up to 256. */
export const ownSide = async (sources: readonly ImageSource[], decoding: Decoding): Promise<number> =>
  medianSide(await readProbes(sources, decoding, { width: 256, height: 256 }));

/** `wanted`, or else the usual size of some of the images. Grey if none of all has colour. */
export async function guessShape(
  sources: readonly ImageSource[],
  decoding: Decoding,
  signal?: AbortSignal,
  wanted?: readonly [height: number, width: number],
): Promise<ImageShape> {
  const pictures = await readProbes(sources, decoding, RESIZE, signal);
  if (pictures.length === 0) return [...(wanted ?? ([USUAL_SIDE, USUAL_SIDE] as const)), 3];
  const size = wanted ?? usualSize(pictures);
  const hasColour = pictures.some(({ data }) => !isGrey(data));
  const shape = [...size, hasColour ? 3 : await channelsOf(sources, size, decoding, signal)] as const;
  const likely = sources.filter(({ file }) => !/\.jpe?g$/i.test(file.name));
  const transparent = await firstTransparent(evenlySpaced(likely, ALPHA_PROBES), decoding, signal);
  if (transparent && !vanishesOnWhite(transparent.picture))
    decoding.warnings.add(transparencyLost(pathOf(transparent.source), shape));
  return shape;
}
