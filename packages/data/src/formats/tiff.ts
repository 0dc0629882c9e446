// sharp reads TIFFs that hold ordinary pictures. Floats, signed values and extra bands go to geotiff.
import { MAX_PIXELS } from '../images/pixels.js';
import type { Raster } from '../images/raster.js';
import { loadSharp } from '../images/sharp.js';

const MAX_PAGES = 100_000;
const MAX_SAMPLE_BYTES = 2 ** 30;
const TAGS = {
  subfileType: 254,
  width: 256,
  height: 257,
  bits: 258,
  compression: 259,
  photometric: 262,
  stripOffsets: 273,
  orientation: 274,
  bands: 277,
  stripHeight: 278,
  planes: 284,
  predictor: 317,
  tileWidth: 322,
  tileHeight: 323,
  tileOffsets: 324,
  extraSamples: 338,
  format: 339,
};
const TAG_NAMES = new Map(Object.entries(TAGS).map(([name, tag]) => [tag, name as keyof typeof TAGS]));
/** The bytes in a value of each type of whole number. */
const VALUE_BYTES: Record<number, number> = { 1: 1, 3: 2, 4: 4, 16: 8 };
const [WHITE_IS_ZERO, RGB] = [0, 2];
const [UNSIGNED, FLOAT] = [1, 3];
const [PREMULTIPLIED, STRAIGHT] = [1, 2];
const LZW = 5;
const SEPARATE = 2;
/** The bits of the subfile type that mark a thumbnail or a mask. */
const NOT_A_PAGE = 0b101;

/** The first value of each tag, the number of strips or tiles, and the most values that any tag claims. */
export type TiffPage = Partial<Record<keyof typeof TAGS, number>> & {
  index: number;
  blocks?: number;
  longestTag?: number;
  /** Where a big-endian file has the low byte of its predictor. */
  predictorAt?: number;
};

export const isTiff = (bytes: Buffer): boolean =>
  /^(49492[ab]00|4d4d002[ab])/.test(bytes.toString('hex', 0, 4));

function directoriesOf(bytes: Buffer): TiffPage[] {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const isLittle = bytes[0] === 0x49;
  const read = (at: number, size: number): number => {
    if (size === 8) return Number(view.getBigUint64(at, isLittle));
    return size === 4
      ? view.getUint32(at, isLittle)
      : size === 2
        ? view.getUint16(at, isLittle)
        : view.getUint8(at);
  };
  // BigTIFF has offsets of 8 bytes.
  const [word, counter] = read(2, 2) === 43 ? [8, 8] : [4, 2];
  const entryBytes = 4 + 2 * word;
  const directories: TiffPage[] = [];
  const seen = new Set<number>();
  let entriesLeft = bytes.length / entryBytes;
  try {
    for (let at = read(word, word); at !== 0 && !seen.has(at); at = read(at, word)) {
      seen.add(at);
      const directory: TiffPage = { index: directories.length };
      const count = read(at, counter);
      entriesLeft -= count;
      if (entriesLeft < 0 || directories.length > MAX_PAGES) break;
      at += counter;
      for (let entry = 0; entry < count; entry++, at += entryBytes) {
        const [name, size] = [TAG_NAMES.get(read(at, 2)), VALUE_BYTES[read(at + 2, 2)]];
        const length = read(at + 4, word);
        directory.longestTag = Math.max(directory.longestTag ?? 0, length);
        if (!name || !size) continue;
        if (name === 'stripOffsets' || name === 'tileOffsets') directory.blocks = length;
        const value = at + 4 + word;
        if (name === 'predictor') directory.predictorAt = value + size - 1;
        directory[name] = read(size * length > word ? read(value, word) : value, size);
      }
      directories.push(directory);
    }
  } catch {
    // A page that is cut off is listed, so that the decoder names the damage.
    if (directories.length < seen.size) directories.push({ index: directories.length });
  }
  return directories;
}

const known = new WeakMap<Buffer, TiffPage[]>();

/** The pages of a TIFF file, less thumbnails and masks. */
export function tiffPages(bytes: Buffer): TiffPage[] {
  const pages =
    known.get(bytes) ?? directoriesOf(bytes).filter(({ subfileType = 0 }) => !(subfileType & NOT_A_PAGE));
  if (pages.length > MAX_PAGES) throw new Error(`it has more than the limit of ${MAX_PAGES} pages`);
  known.set(bytes, pages);
  return pages;
}

/** The bands that make the picture: its colours, and alpha if a band is marked as that. */
export function channelsOf({ photometric, bands = 1, extraSamples }: TiffPage): number {
  const hasAlpha = extraSamples === PREMULTIPLIED || extraSamples === STRAIGHT;
  return Math.min(bands, (photometric === RGB ? 3 : 1) + Number(hasAlpha));
}

export function isScientific(page: TiffPage): boolean {
  const { photometric = Number.NaN, bands = 1, bits = 1, format = UNSIGNED } = page;
  const hasTiledPlanes = bands > 1 && page.planes === SEPARATE && page.tileWidth !== undefined;
  return (
    photometric <= RGB &&
    (hasTiledPlanes || format !== UNSIGNED || ![1, 2, 4, 8, 16].includes(bits) || bands > channelsOf(page))
  );
}

/** Turns and mirrors as the orientation tag says. */
function upright(raster: Raster, orientation = 1): Raster {
  if (orientation < 2 || orientation > 8) return raster;
  const { channels } = raster;
  const [height, width] = orientation > 4 ? [raster.width, raster.height] : [raster.height, raster.width];
  const values = new Float64Array(raster.values.length).map((_, at) => {
    const pixel = Math.floor(at / channels);
    const place = [Math.floor(pixel / width), pixel % width];
    const [y, x] = orientation > 4 ? place.reverse() : place;
    const row = [3, 4, 6, 7].includes(orientation) ? raster.height - 1 - y : y;
    const column = [2, 3, 7, 8].includes(orientation) ? raster.width - 1 - x : x;
    return raster.values[(row * raster.width + column) * channels + (at % channels)];
  });
  return { ...raster, values, height, width };
}

/** geotiff does not check LZW codes, and may not end on damaged ones. libtiff does. */
async function expectSoundLzw(bytes: Buffer, page: number): Promise<void> {
  const image = (await loadSharp())(bytes, { page, failOn: 'error', limitInputPixels: false });
  if (await image.metadata().catch(() => undefined)) await image.raw().toBuffer();
}

const copies = new WeakMap<Buffer, ArrayBuffer>();

/** geotiff trusts the header, so its sizes are checked before anything is allocated for them. */
function expectSoundSizes(page: TiffPage, fileBytes: number): void {
  const { width = 0, height = 0, bands = 1, bits = 1, blocks = 0, longestTag = 0, compression = 1 } = page;
  const { tileWidth = width, tileHeight = Math.min(height, page.stripHeight ?? height) } = page;
  const pixels = Math.max(width * height, tileWidth * tileHeight);
  if (pixels > MAX_PIXELS) throw new Error('the image exceeds pixel limit');
  const size = (pixels * bands * bits) / 8;
  if (size > MAX_SAMPLE_BYTES) throw new Error('its samples are over the limit of 1 GiB');
  const needed = Math.ceil(width / tileWidth) * Math.ceil(height / tileHeight);
  if (!(size > 0 && needed > 0 && needed <= blocks) || longestTag > fileBytes)
    throw new Error('the TIFF header is damaged');
  if (compression === 1 && size > fileBytes) throw new Error('the TIFF file is cut off');
}

export async function decodeScientific(bytes: Buffer, page: TiffPage): Promise<Raster> {
  const { width = 0, height = 0, bits = 1, format = UNSIGNED } = page;
  expectSoundSizes(page, bytes.length);
  if (page.compression === LZW) await expectSoundLzw(bytes, page.index);

  const buffer = copies.get(bytes) ?? new Uint8Array(bytes).buffer;
  copies.set(bytes, buffer);
  // geotiff undoes a predictor in the wrong byte order, so it is told of none and the differences are summed here.
  const isDifferenced = bytes[0] === 0x4d && (page.predictor ?? 1) > 1;
  if (isDifferenced && format === FLOAT) throw new Error('big-endian floats with a predictor cannot be read');
  if (isDifferenced) new Uint8Array(buffer)[page.predictorAt as number] = 1;
  const image = await (await (await import('geotiff')).fromArrayBuffer(buffer)).getImage(page.index);
  const channels = channelsOf(page);
  const values = await image.readRasters({ samples: [...Array(channels).keys()], interleave: true });
  for (let at = channels; isDifferenced && at < values.length; at++)
    if ((Math.floor(at / channels) % width) % (page.tileWidth ?? width) > 0)
      values[at] += values[at - channels];
  const type = format === FLOAT ? 'float' : format === UNSIGNED && bits === 8 ? '8-bit' : 'integer';
  const white = format === FLOAT ? 1 : format === UNSIGNED ? 2 ** bits - 1 : -1;
  const noData = image.getGDALNoData();
  const samples =
    noData === null ? values : Float32Array.from(values, (value) => (value === noData ? Number.NaN : value));
  if (page.photometric === WHITE_IS_ZERO)
    for (let at = 0; at < samples.length; at += channels) samples[at] = white - samples[at];
  return upright({ values: samples, height, width, channels, type }, page.orientation);
}
