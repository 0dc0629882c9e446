// Reads an image that conditions another, so that the two show the same part of their scene.
import { InputError } from '@langevin/config';
import { fingerprintOf } from '../datasets/dataset.js';
import type { ReadingOptions } from '../datasets/reading-options.js';
import {
  type Decoding,
  type ImageSource,
  pathOf,
  readFrom,
  readPicture,
  readSize,
  unlessUnreadable,
} from '../images/decode.js';
import { type ImageShape, resample, type Size } from '../images/pixels.js';
import { Warnings } from '../warnings.js';
import { type DataFile, type FileTree, folderTree } from './file-tree.js';
import { firstTransparent, guessShape } from './guess-shape.js';
import { type ImageEntry, listTrainingImages } from './image-list.js';
import { pairByStem } from './pairing.js';
import { evenlySpaced, isSmallSet, PROBES, probesOf, scanFiles, withPages } from './scan.js';

/** `size`, scaled until it just covers `shape`. */
function covering(size: Size, [height, width]: ImageShape): Size {
  const scale = Math.max(height / size.height, width / size.width);
  return { height: Math.round(size.height * scale), width: Math.round(size.width * scale) };
}

/** A condition's pixels as `shape`, cropped as a file of `partnerSize` is when it is fitted to `imageShape`. */
export async function readCondition(
  source: ImageSource,
  decoding: Decoding,
  { shape, imageShape, partnerSize }: { shape: ImageShape; imageShape: ImageShape; partnerSize?: Size },
): Promise<Uint8Array> {
  const whole = covering(partnerSize ?? (await readSize(source, decoding)), imageShape);
  const picture = await readPicture(source, decoding, {
    resize: { ...whole, fit: 'fill', withoutEnlargement: true },
    withAlpha: shape[2] === 4,
  });
  // The partner's crop starts at a whole pixel of its own, which may be inside a pixel of the condition.
  const span = (axis: keyof Size, kept: number): { start: number; scale: number; size: number } => {
    const [ratio, size] = [picture[axis] / whole[axis], shape[axis === 'height' ? 0 : 1]];
    return { start: Math.ceil((whole[axis] - kept) / 2) * ratio, scale: (kept * ratio) / size, size };
  };
  return resample(picture, span('height', imageShape[0]), span('width', imageShape[1]), shape[2]);
}

/** A folder of conditions for a set of images. */
export class ConditionFolder {
  constructor(
    readonly name: string,
    /** By their images. */
    readonly files: ReadonlyMap<ImageEntry, ImageEntry>,
    private readonly decoding: Decoding,
    private readonly checksums: ReadonlyMap<DataFile, string>,
    private readonly tree: FileTree,
  ) {}

  /** Their own size and channels. Where their partners are shrunk they shrink alike, so 4× stays 4×. */
  async guessShape(imageShape: ImageShape, signal?: AbortSignal): Promise<ImageShape> {
    const [height, width] = imageShape;
    const probes = evenlySpaced([...this.files], PROBES);
    const ratios: number[] = [];
    for (const pair of probes) {
      signal?.throwIfAborted();
      const sizes = await unlessUnreadable(Promise.all(pair.map((file) => readSize(file, this.decoding))));
      if (!sizes) continue;
      const [partner, own] = sizes;
      const whole = covering(partner, imageShape);
      const across = (axis: keyof Size): number => own[axis] / Math.max(partner[axis], whole[axis]);
      ratios.push(Math.min(1, Math.max(across('height'), across('width'))));
    }
    const ratio = ratios.sort((a, b) => a - b)[ratios.length >> 1] ?? 1;
    const scaled = (side: number): number => Math.max(1, Math.round(side * ratio));
    const all = [...this.files.values()];
    const examined = isSmallSet(all)
      ? all
      : probesOf([...this.files.keys()]).flatMap((image) => this.files.get(image) ?? []);
    // What is cut out of an input says something, so it is not laid on white.
    const channels = (await firstTransparent(examined, this.decoding, signal))
      ? 4
      : (await guessShape(all, { ...this.decoding, warnings: new Warnings() }, signal))[2];
    return [scaled(height), scaled(width), channels];
  }

  /** The pixels of the condition of `image`. */
  async read(image: ImageEntry, shape: ImageShape, imageShape: ImageShape): Promise<Uint8Array> {
    const [source, partnerSize] = [this.files.get(image) as ImageEntry, await readSize(image, this.decoding)];
    return readFrom(
      this.tree,
      source,
      readCondition(source, this.decoding, { shape, imageShape, partnerSize }),
    );
  }

  fingerprint(images: readonly ImageEntry[]): string {
    const files = images.flatMap((image) => this.files.get(image) ?? []);
    return fingerprintOf(
      String(files.map(({ name, file }) => `${name}:${file.size}:${this.checksums.get(file) ?? ''}`)),
    );
  }
}

/** The folders of the option `condition`, in name order, since their order enters the fingerprint. */
export async function openConditions(
  images: readonly ImageEntry[],
  { warnings, ground }: Decoding,
  { condition = {}, conditionShape = {}, signal }: ReadingOptions,
): Promise<ConditionFolder[]> {
  const stray = Object.keys(conditionShape).find((name) => !Object.hasOwn(condition, name));
  if (stray !== undefined)
    throw new InputError(
      `conditionShape has no effect without condition, the folder of input images${stray === 'image' ? '' : ` named "${stray}"`}.`,
    );
  const folders: ConditionFolder[] = [];
  for (const name of Object.keys(condition).sort()) {
    const tree = folderTree(condition[name]);
    const { entries } = await listTrainingImages(tree, { classes: false, signal }, warnings);
    const files = pairByStem(images, await withPages(entries, signal), warnings);
    if (files.size === 0)
      throw new InputError(
        `No file in ${tree.path} has the stem of an image. ${pathOf(images[0])} needs a condition of the same name, with any extension.`,
      );
    const paired = images.flatMap((image) => files.get(image) ?? []);
    const { checksums, ranges } = await scanFiles(paired, signal);
    const decoding = { warnings, ground, ranges, isStreamed: !isSmallSet(paired) };
    folders.push(new ConditionFolder(name, files, decoding, checksums, tree));
  }
  return folders;
}
