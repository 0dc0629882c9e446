// Any image file as plain sRGB bytes: upright, in 8 bits, and laid on white or black unless alpha is asked for.
import { InputError } from '@langevin/config';
import type { ResizeOptions, Sharp } from 'sharp';
import { type DataFile, type FileTree, MISNAMED } from '../folders/file-tree.js';
import { decodeBmp, isBmp } from '../formats/bmp.js';
import { invertedRgb, mayBeCmyk } from '../formats/cmyk.js';
import { decodeNetpbm, isNetpbm } from '../formats/netpbm.js';
import { decodeSmallPng } from '../formats/small-png.js';
import {
  channelsOf,
  decodeScientific,
  isScientific,
  isTiff,
  type TiffPage,
  tiffPages,
} from '../formats/tiff.js';
import { Warnings } from '../warnings.js';
import {
  type ImageShape,
  MAX_PIXELS,
  NEARLY_WHITE,
  type Picture,
  type Size,
  vanishesOnWhite,
  withChannels,
} from './pixels.js';
import {
  describeRange,
  extentOf,
  isMissing,
  type Range,
  type Raster,
  rangeFor,
  type SampleType,
  toBytes,
} from './raster.js';
import { loadSharp, sharpFromPixels } from './sharp.js';

/** A file that is not a readable image. A dataset skips it. */
export class UnreadableImage extends InputError {
  constructor(
    readonly path: string,
    readonly reason: string,
  ) {
    super(`${path} cannot be read as an image: ${reason}.`);
  }
}

export interface ImageSource {
  file: DataFile;
  /** Of a TIFF file, from 0. */
  page?: number;
}

export interface Decoding {
  warnings: Warnings;
  /** Whether a white picture on a transparent ground may be laid on black, as by default, and whether one has been. */
  ground?: { mayBeBlack: boolean; wasBlack: boolean };
  /** Black and white for the whole set. Without them each file goes by its own values. */
  ranges?: ReadonlyMap<SampleType, Range>;
  /** A file that is decoded each epoch is not decoded twice over only to see whether it is dark. */
  isStreamed?: boolean;
}

export const pathOf = ({ file, page }: ImageSource): string =>
  page === undefined ? file.path : `${file.path}, page ${page + 1}`;

const pageOf = (bytes: Buffer, page = 0): TiffPage | undefined =>
  isTiff(bytes) ? tiffPages(bytes)[page] : undefined;
const isPng = (bytes: Buffer): boolean => bytes.toString('latin1', 1, 4) === 'PNG';

async function sharpOf(bytes: Buffer, page?: TiffPage): Promise<Sharp> {
  return (await loadSharp())(bytes, { failOn: 'error', limitInputPixels: MAX_PIXELS, page: page?.index });
}

/** The samples of an image that sharp would misread or whose range is open. Nothing for an ordinary one. */
export async function rasterOf(
  bytes: Buffer,
  pageNumber?: number,
  leaves16Bits = false,
): Promise<Raster | undefined> {
  if (isNetpbm(bytes)) return decodeNetpbm(bytes);
  const page = pageOf(bytes, pageNumber);
  if (page && isScientific(page)) return decodeScientific(bytes, page);
  if (leaves16Bits || (isPng(bytes) ? bytes[24] : page?.bits) !== 16) return undefined;
  const image = await sharpOf(bytes, page);
  const { space } = await image.metadata();
  if (space !== 'grey16' && space !== 'rgb16') return undefined;
  const raw = image
    .rotate()
    .keepIccProfile()
    .pipelineColourspace(space)
    .toColourspace(space)
    .raw({ depth: 'ushort' });
  const { data, info } = await raw.toBuffer({ resolveWithObject: true });
  const { height, width, channels } = info;
  return { values: new Uint16Array(new Uint8Array(data).buffer), height, width, channels, type: '16-bit' };
}

export const isFullRange = (type: SampleType, [, high]: Range): boolean =>
  type === '16-bit' && high === 65535;

/** Black and white for one raster, with a word on whatever is guessed or lost. */
function chooseRange(raster: Raster, path: string, { ranges, warnings }: Decoding): Range {
  const { type, values } = raster;
  if (type === '8-bit') return [0, 255];
  const extent = extentOf(raster);
  const shared = ranges?.get(type);
  // Floats up to 1 beside floats up to 255 are two conventions, not dark pictures.
  const isUnit = type === 'float' && String(shared) === '0,255' && extent[1] <= 1;
  const range = isUnit ? ([0, 1] as const) : (shared ?? rangeFor(type, extent));
  const [low, high] = range;
  const note = (what: string): void => warnings.count(what, 'image', path);
  if (!isFullRange(type, range)) note(describeRange(type, range));
  if (extent[0] < low || extent[1] > high) note('Clipped, having values beyond black or white');
  if (extent[0] < extent[1] && extent[1] - low <= (high - low) / 16)
    note('Nearly black within the range of the set');
  if (Array.prototype.some.call(values, isMissing))
    note('Read with black for values that are missing or not finite');
  return range;
}

async function noteLosses(bytes: Buffer, source: ImageSource, warnings: Warnings): Promise<void> {
  const note = (what: string): void => warnings.count(what, 'image', pathOf(source));
  const page = pageOf(bytes, source.page);
  if (page && isScientific(page) && (page.bands ?? 1) > channelsOf(page))
    note('Read without the bands that are neither colour nor marked as alpha');
  if (page && source.page === undefined && tiffPages(bytes).length > 1)
    note('Read by the first of several pages');
  const isAnimated = /^(GIF|RIFF)/.test(bytes.toString('latin1', 0, 4))
    ? ((await (await sharpOf(bytes)).metadata()).pages ?? 1) > 1
    : isPng(bytes) && bytes.subarray(0, Math.max(0, bytes.indexOf('IDAT'))).includes('\0\0\0\x08acTL');
  if (isAnimated) note('Read by the first frame of an animation');
}

async function open(bytes: Buffer, source: ImageSource, decoding: Decoding): Promise<Sharp> {
  if (bytes.length === 0) throw new Error('the file is empty');
  if (isBmp(bytes)) return sharpFromPixels(decodeBmp(bytes));
  const shared = decoding.ranges?.get('16-bit');
  const raster = await rasterOf(
    bytes,
    source.page,
    decoding.isStreamed && shared && isFullRange('16-bit', shared),
  );
  await noteLosses(bytes, source, decoding.warnings);
  const range = raster && chooseRange(raster, pathOf(source), decoding);
  // sharp reads all 16 bits rightly, and applies the colour profile.
  if (range && (isNetpbm(bytes) || !isFullRange(raster.type, range)))
    return sharpFromPixels(toBytes(raster, range));
  const image = await sharpOf(bytes, pageOf(bytes, source.page));
  const inverted = mayBeCmyk(bytes) && (await invertedRgb(image));
  return inverted ? sharpFromPixels({ ...inverted, channels: 3 }) : image.rotate();
}

/** Faults of one file. Any other fault of the system must stop a run, not drop an image. */
const FILE_FAULTS: Record<string, string> = {
  ENOENT: 'it does not exist',
  ENOTDIR: 'it does not exist',
  EACCES: 'permission denied',
  EISDIR: 'it is a folder',
  ERR_FS_FILE_TOO_LARGE: 'it is over the limit of 2 GiB',
  ELOOP: 'it is a loop of links',
};

/** The pages of a file share its bytes for as long as any is being read. */
const sharedBytes = new WeakMap<DataFile, WeakRef<Promise<Buffer>>>();

function bytesOf({ file, page }: ImageSource): Promise<Buffer> {
  if (page === undefined) return file.read();
  const bytes = sharedBytes.get(file)?.deref() ?? file.read();
  sharedBytes.set(file, new WeakRef(bytes));
  return bytes;
}

/** Runs `use` on a file's bytes. A fault of the file becomes an `UnreadableImage`. */
export async function withBytes<T>(source: ImageSource, use: (bytes: Buffer) => T | Promise<T>): Promise<T> {
  try {
    return await use(await bytesOf(source));
  } catch (error) {
    // Some decoders throw bare text.
    const { code = '', syscall, message = String(error) } = error as NodeJS.ErrnoException;
    if (error instanceof InputError || (syscall && !FILE_FAULTS[code])) throw error;
    if (code === 'ENOENT' && source.file.name.includes('\ufffd'))
      throw new UnreadableImage(pathOf(source), MISNAMED);
    if (message.includes('exceeds pixel limit'))
      throw new UnreadableImage(pathOf(source), `it has more than the limit of ${MAX_PIXELS} pixels`);
    throw new UnreadableImage(
      pathOf(source),
      FILE_FAULTS[code] ?? message.split('\n')[0].replace(/[.:\s]+$/, ''),
    );
  }
}

interface PictureOptions {
  resize?: ResizeOptions;
  withAlpha?: boolean;
}

async function pixelsOf(image: Sharp): Promise<Picture> {
  const { data, info } = await image.raw({ depth: 'uchar' }).toBuffer({ resolveWithObject: true });
  return { data, height: info.height, width: info.width, channels: info.channels };
}

function isMostlyWhite({ data }: Picture): boolean {
  let dark = 0;
  for (let at = 0; at < data.length; at++) if (data[at] < NEARLY_WHITE) dark++;
  return dark < data.length / 4;
}

export const LAID_ON_BLACK = 'Laid on black, being white on a transparent ground';

async function pictureOf(
  bytes: Buffer,
  source: ImageSource,
  decoding: Decoding,
  { resize, withAlpha }: PictureOptions,
): Promise<Picture> {
  const image = (await open(bytes, source, decoding)).toColourspace('srgb');
  if (resize) image.resize({ ...resize, fastShrinkOnLoad: false });
  if (withAlpha) return pixelsOf(image.ensureAlpha());
  const onWhite = await pixelsOf(image.flatten({ background: 'white' }));
  const { ground, warnings } = decoding;
  // Only then is it worth a second decoding to see whether the picture has vanished.
  if (ground?.mayBeBlack === false || !isMostlyWhite(onWhite) || !(await image.metadata()).hasAlpha)
    return onWhite;
  const whole = await pixelsOf(image.flatten(false));
  if (!vanishesOnWhite(whole)) return onWhite;
  warnings.count(LAID_ON_BLACK, 'image', pathOf(source));
  if (ground) ground.wasBlack = true;
  return withChannels(whole, 3);
}

/** The RGB or RGBA picture in a file. */
export function readPicture(
  source: ImageSource,
  decoding: Decoding,
  options: PictureOptions = {},
): Promise<Picture> {
  return withBytes(source, async (bytes) => pictureOf(bytes, source, decoding, options));
}

/** The size of a file's picture when it is upright. */
export function readSize(source: ImageSource, decoding: Decoding): Promise<Size> {
  return withBytes(source, async (bytes) => {
    const image = await open(bytes, source, { ...decoding, warnings: new Warnings() });
    const { height, width, orientation = 1 } = await image.metadata();
    return orientation >= 5 ? { height: width, width: height } : { height, width };
  });
}

/** The pixels of a file, resized to cover `shape` and cropped to the centre. */
export async function readFitted(
  source: ImageSource,
  decoding: Decoding,
  [height, width, channels]: ImageShape,
): Promise<Uint8Array> {
  const options = { resize: { height, width, fit: 'cover' }, withAlpha: channels === 4 } as const;
  const picture = await withBytes(
    source,
    async (bytes) => decodeSmallPng(bytes, height, width) ?? pictureOf(bytes, source, decoding, options),
  );
  return withChannels(picture, channels).data;
}

/** A file that cannot be read may be a sign that its whole tree has been moved, which is an error. */
export function readFrom<T>(tree: FileTree, { file }: ImageSource, reading: Promise<T>): Promise<T> {
  return reading.catch((error) => {
    if (error instanceof UnreadableImage) tree.expectIntact(file);
    throw error;
  });
}

/** Nothing for a file that cannot be read, which is named when its turn comes. */
export function unlessUnreadable<T>(reading: Promise<T>): Promise<T | undefined> {
  return reading.catch((error) => (error instanceof UnreadableImage ? undefined : Promise.reject(error)));
}
