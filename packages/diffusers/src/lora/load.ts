// From the arguments of loadLora and setLoras to adapters on a model.
import { yieldToEventLoop } from '@langevin/backend';
import { fields, parseOptions, section } from '@langevin/config';
import type { ByteSource } from '@langevin/files';
import type { DownloadProgress, LoadOptions } from '@langevin/hub';
import { type DiffusionModel, expectModel } from '@langevin/models';
import * as z from 'zod';
import { attachLora, LoraStack } from './attach.js';
import { type LoraFile, readLoraFile } from './file.js';
import { type FittedAdapter, fitAdapters } from './fit.js';
import { type Opener, withLoraFiles } from './sources.js';

export interface LoadLoraOptions {
  /** Multiplies the adapters' effect, on top of the file's own alpha. By default 1. */
  scale?: number;
  /** The contents of peft's adapter_config.json, which holds the alpha of an adapter_model file. */
  config?: Record<string, unknown>;
}

type LoraSource = string | Uint8Array | ArrayBuffer;

/** A file's bytes or where it is, alone or with its settings. Bytes are not copied, so they must not change. */
export type Lora =
  | LoraSource
  | ({ source: LoraSource } & LoadLoraOptions & Pick<LoadOptions, 'revision' | 'endpoint' | 'token'>);

export type SetLorasOptions = Pick<LoadOptions, 'signal' | 'onProgress'>;

export const isBytes = (value: unknown): value is Uint8Array | ArrayBuffer =>
  typeof (value as ArrayBuffer | undefined)?.byteLength === 'number';

const isSource = (value: unknown): value is LoraSource =>
  isBytes(value) || (typeof value === 'string' && value !== '');

const SETTINGS = { scale: z.number().default(1), config: z.looseObject({}).optional() };
export const loadLoraSchema = section(SETTINGS);

const lorasSchema = z.array(
  z.preprocess(
    (lora) => (typeof lora === 'string' || isBytes(lora) ? { source: lora } : lora),
    section({
      source: z.custom<LoraSource>(isSource, 'expected the bytes of a file, a path, a URL or a model id.'),
      ...SETTINGS,
      revision: z.string().optional(),
      endpoint: z.string().optional(),
      token: z.string().optional(),
    }),
  ),
);

const optionsSchema = section({
  signal: fields.signal,
  onProgress: fields.callback<(progress: DownloadProgress) => void>(),
});

export const fileOfBytes = (
  bytes: Uint8Array | ArrayBuffer,
  name: string,
  config?: LoraFile['config'],
): LoraFile => ({
  name,
  source: ArrayBuffer.isView(bytes) ? bytes : new Uint8Array(bytes),
  config,
});

const fitFiles = (model: DiffusionModel, files: readonly LoraFile[]): FittedAdapter[] =>
  fitAdapters(model, files.flatMap(readLoraFile), files.map(({ name }) => name).join(' with '));

/** Puts the files of one LoRA on the model. If they do not fit, the model stays as it was. */
export const loadLoraFiles = (model: DiffusionModel, files: readonly LoraFile[], scale: number): void =>
  attachLora(model, fitFiles(model, files), scale);

async function stackLoras(
  opener: Opener,
  model: DiffusionModel,
  loras: z.output<typeof lorasSchema>,
  options: SetLorasOptions,
): Promise<void> {
  const stack = new LoraStack(model);
  const held: ByteSource[] = [];
  const fitAndHold = (files: LoraFile[]): FittedAdapter[] => {
    for (const { source } of files) held[held.push(source) - 1].retain?.();
    return fitFiles(model, files);
  };
  try {
    for (const [index, { source, scale, config, ...place }] of loras.entries()) {
      await yieldToEventLoop(options.signal);
      const fitted = isBytes(source)
        ? fitAndHold([fileOfBytes(source, `The file of loras[${index}]`, config)])
        : await withLoraFiles(opener, source, { ...place, ...options, config }, fitAndHold);
      for (const adapter of fitted) {
        // A DoRA reads the whole of each weight that it adapts.
        if (adapter.dora) await yieldToEventLoop(options.signal);
        stack.add(adapter, scale);
      }
    }
    options.signal?.throwIfAborted();
    stack.attach();
  } finally {
    stack.dispose();
    for (const source of held) source.release?.();
  }
}

/** The latest call on each model. The next waits for it, so that a slow download cannot undo a later choice. */
const latestCalls = new WeakMap<DiffusionModel, Promise<unknown>>();

export async function setLorasWith(
  opener: Opener,
  model: DiffusionModel,
  given: readonly Lora[],
  options: SetLorasOptions,
): Promise<void> {
  expectModel('setLoras', model);
  const loras = parseOptions(lorasSchema, given, 'loras');
  parseOptions(optionsSchema, options, 'setLoras');
  const run = (): Promise<void> => stackLoras(opener, model, loras, options);
  const call = latestCalls.get(model)?.then(run, run) ?? run();
  latestCalls.set(model, call);
  return call;
}
