import { fields, type Precision, section } from '@langevin/config';
import * as z from 'zod';

export interface DownloadProgress {
  file: string;
  loaded: number;
  /** Where the server says it. */
  total?: number;
}

export interface LoadOptions {
  /** Such as `fp16`. By default the plain weights, or else 16-bit ones. */
  variant?: string;
  /** For a model id: a branch, tag or commit. By default `main`. */
  revision?: string;
  /** The hub. By default HF_ENDPOINT in Node, or else https://huggingface.co. */
  endpoint?: string;
  /** In Node, by default HF_TOKEN or the token saved by `hf auth login`, which go to the hub alone. */
  token?: string;
  /** Loads the weights frozen. They then stay in their files, which are open until `dispose`. */
  frozen?: boolean;
  /** Quantises the large linear layers as they load, and freezes all weights. By default a file's own format is kept. */
  weights?: Precision;
  signal?: AbortSignal;
  onProgress?: (progress: DownloadProgress) => void;
}

export const loadSchema = section({
  variant: z
    .string()
    .regex(/^[\w-]+$/, 'expected a name such as "fp16".')
    .optional(),
  revision: z.string().min(1).optional(),
  endpoint: z.string().optional(),
  token: z.string().optional(),
  frozen: z.boolean().optional(),
  weights: fields.precision.optional(),
  signal: fields.signal,
  onProgress: fields.callback<(progress: DownloadProgress) => void>(),
});
