import { fields, section } from '@langevin/config';
import * as z from 'zod';
import { imageShapeField } from '../images/pixels.js';
import type { Warn } from '../warnings.js';

export interface SkippedImage {
  path: string;
  reason: string;
}

export interface ImageFolderOptions {
  /** [height, width, 1, 3 or 4]. By default the images' own size if they share one up to 128, and else up to 64×64. */
  shape?: readonly number[];
  /** In place of `shape`: [height, width], with the images' own channels. */
  size?: readonly number[];
  /** `false` takes all images as one set with no labels. By default it is `true` unless there are `captions`. */
  classes?: boolean;
  /** Reads a caption for each image, from a metadata table or a .txt beside it. An image with none is named and left out. */
  captions?: boolean;
  /** Needed where a caption file has several lines: `'draw'` trains on one of them each time, and `'join'` joins them. */
  captionLines?: 'draw' | 'join';
  /** A folder with an input image for each image, paired by file stem, or several by name. One alone is named `image`. */
  condition?: string | Readonly<Record<string, string>>;
  /** One shape, or shapes by name. By default the conditions' own size and channels, cropped and shrunk as their partners are. */
  conditionShape?: readonly number[] | Readonly<Record<string, readonly number[]>>;
  /** Reads just these files, named from the root, in this order. Each is one image. Give every one a class, or none. */
  files?: readonly { name: string; className?: string }[];
  /** The most decoded bytes to keep, by default 512 MiB. With 0 every read decodes its files. */
  cacheBytes?: number;
  /** Called once for each file that cannot be read. By default it warns on the console. */
  onSkip?: (image: SkippedImage) => void;
  /** Called with a line for each kind of thing that is left out or guessed. By default it warns on the console. */
  onWarning?: (message: string) => void;
  signal?: AbortSignal;
  /** For the check of a small set's files. */
  onProgress?: (progress: { step: number; steps: number }) => void;
}

/** Values by the names of their conditions. A bare value is that of `image`. */
const byName = <T extends z.ZodType>(value: T) =>
  z
    .preprocess(
      (given) => (typeof given === 'object' && !Array.isArray(given) ? given : { image: given }),
      z.record(z.string(), value),
    )
    .optional();

export const imageFolderSchema = section({
  shape: imageShapeField,
  size: z.tuple([fields.count.max(8192), fields.count.max(8192)], 'expected [height, width].').optional(),
  classes: z.boolean().optional(),
  captions: z.boolean().default(false),
  captionLines: z.enum(['draw', 'join']).optional(),
  condition: byName(z.string().min(1)),
  conditionShape: byName(imageShapeField.unwrap()),
  files: z
    .array(section({ name: z.string(), className: z.string().optional() }))
    .min(1)
    .refine(
      (files) => new Set(files.map(({ className }) => typeof className)).size < 2,
      'give every file a className, or none.',
    )
    .optional(),
  cacheBytes: z
    .number()
    .min(0)
    .default(2 ** 29),
  onSkip: fields.callback<(image: SkippedImage) => void>(),
  onWarning: fields.callback<Warn>(),
  signal: fields.signal,
  onProgress: fields.callback<(progress: { step: number; steps: number }) => void>(),
});

export type ReadingOptions = z.output<typeof imageFolderSchema>;

export const wantsClasses = ({ classes, captions }: Partial<ReadingOptions>): boolean => classes ?? !captions;
