// Reads an image that conditions another, so that the two show the same part of their scene.
import { InputError } from '@langevin/config';
import { fingerprintOf } from './dataset.js';
import { type DataFile, type FileTree, folderTree } from './file-tree.js';
import { Findings } from './findings.js';
import { firstTransparent, guessShape } from './guess-shape.js';
import { ImageCache } from './image-cache.js';
import {
  type Decoding,
  type ImageSource,
  pathOf,
  readPicture,
  readSize,
  type UnreadableImage,
  unlessUnreadable,
} from './image-file.js';
import { type ImageEntry, listTrainingImages } from './image-paths.js';
import { pairByStem } from './pairing.js';
import { type ImageShape, resample, type Size } from './pixels.js';
import type { ReadingOptions } from './reading-options.js';
import { isSmallSet, PROBES, probesOf, spread, survey, withPages } from './survey.js';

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

/** The conditions of a set of images. */
export class ConditionImages {
  private constructor(
    /** By their images. */
    readonly files: ReadonlyMap<ImageEntry, ImageEntry>,
    private readonly decoding: Decoding,
    private readonly checksums: ReadonlyMap<DataFile, string>,
    private readonly tree: FileTree,
  ) {}

  static async open(
    folder: string,
    images: readonly ImageEntry[],
    { findings, ground }: Decoding,
    { earlier, signal }: ReadingOptions,
  ): Promise<ConditionImages> {
    const tree = folderTree(folder);
    const { entries } = await listTrainingImages(tree, { earlier, signal }, findings);
    const files = pairByStem(images, await withPages(entries, signal), findings);
    if (files.size === 0)
      throw new InputError(
        `No file in ${folder} has the stem of an image. ${pathOf(images[0])} needs a condition of the same name, with any extension.`,
      );
    const paired = images.flatMap((image) => files.get(image) ?? []);
    const { checksums, ranges } = await survey(paired, false, signal);
    return new ConditionImages(
      files,
      { findings, ground, ranges, isStreamed: !isSmallSet(paired) },
      checksums,
      tree,
    );
  }

  /** Their own size and channels. Where their partners are shrunk they shrink alike, so 4× stays 4×. */
  async guessShape(imageShape: ImageShape, signal?: AbortSignal): Promise<ImageShape> {
    const [height, width] = imageShape;
    const probes = spread([...this.files], PROBES);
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
      : (await guessShape(all, { ...this.decoding, findings: new Findings() }, signal))[2];
    return [scaled(height), scaled(width), channels];
  }

  /** A cache that gives the condition's pixels for an image. */
  cache(
    shape: ImageShape,
    imageShape: ImageShape,
    room: number,
    onUnreadable: (error: UnreadableImage) => void,
  ): ImageCache {
    const fileOf = (image: ImageSource): ImageEntry => this.files.get(image as ImageEntry) as ImageEntry;
    const read = async (image: ImageSource): Promise<Uint8Array> =>
      readCondition(fileOf(image), this.decoding, {
        shape,
        imageShape,
        partnerSize: await readSize(image, this.decoding),
      });
    return new ImageCache(read, room, (image, error) => {
      this.tree.expectIntact(fileOf(image).file);
      onUnreadable(error);
    });
  }

  fingerprint(images: readonly ImageEntry[]): string {
    const files = images.flatMap((image) => this.files.get(image) ?? []);
    return fingerprintOf(
      String(files.map(({ name, file }) => `${name}:${file.size}:${this.checksums.get(file) ?? ''}`)),
    );
  }
}
