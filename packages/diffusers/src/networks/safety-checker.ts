// Reads a pipeline's safety_checker/ and feature_extractor/.
import { InputError } from '@langevin/config';
import { type Folder, type Json, readJson, WeightFiles } from '@langevin/hub';
import type { PackedPart } from '@langevin/models';
import { buildSafetyChecker, type SafetyCheckerSettings } from '@langevin/models/safety-checker';
import * as z from 'zod';
import { count, only, readOptions } from '../config-keys.js';
import type { Reading } from './files.js';

const side = count.max(4096);

const VISION_KEYS = {
  hidden_size: count.default(768),
  intermediate_size: count.default(3072),
  num_hidden_layers: count.max(1000).default(12),
  num_attention_heads: count.default(12),
  num_channels: only(3),
  image_size: side.default(224),
  patch_size: side.default(32),
  hidden_act: only('quick_gelu', 'gelu'),
  layer_norm_eps: z.number().positive().default(1e-5),
};

const heightAndWidth = z
  .object({ height: side, width: side })
  .transform(({ height, width }): [number, number] => [height, width]);
const perColour = z.union([z.array(z.number()).length(3), z.number().transform((all) => [all, all, all])]);

const PROCESSOR_KEYS = {
  do_resize: z.boolean().default(true),
  size: z
    .union([side, z.object({ shortest_edge: side }).transform((size) => size.shortest_edge), heightAndWidth])
    .default(224),
  // Pillow's number for bicubic.
  resample: only(3),
  do_rescale: z.boolean().default(true),
  rescale_factor: z.number().default(1 / 255),
  do_normalize: z.boolean().default(true),
  image_mean: perColour.default([0.48145466, 0.4578275, 0.40821073]),
  image_std: perColour.default([0.26862954, 0.26130258, 0.27577711]),
};

async function readConfig(folder: Folder, path: string): Promise<[config: Json, file: string]> {
  const config = await readJson(folder, path);
  if (!config) throw new InputError(`${folder.name} lists a safety checker, but has no ${path}.`);
  return [config, `${folder.name}/${path}`];
}

/** The processor's crop is not read, since the network takes only its own image size. */
async function readSettings(folder: Folder): Promise<SafetyCheckerSettings> {
  const [config, file] = await readConfig(folder, 'safety_checker/config.json');
  // In an older config, vision_config_dict overrides vision_config.
  const vision = readOptions(
    (config.vision_config_dict ?? config.vision_config ?? {}) as Json,
    VISION_KEYS,
    file,
  );
  const [processorConfig, processorFile] = await readConfig(
    folder,
    'feature_extractor/preprocessor_config.json',
  );
  const processor = readOptions(processorConfig, PROCESSOR_KEYS, processorFile);
  const factor = processor.do_rescale ? processor.rescale_factor : 1;
  return {
    width: vision.hidden_size,
    innerWidth: vision.intermediate_size,
    depth: vision.num_hidden_layers,
    heads: vision.num_attention_heads,
    embeddingWidth: readOptions(config, { projection_dim: count.max(2 ** 14).default(512) }, file)
      .projection_dim,
    imageSize: vision.image_size,
    patchSize: vision.patch_size,
    activation: vision.hidden_act,
    epsilon: vision.layer_norm_eps,
    resize: processor.do_resize ? processor.size : undefined,
    means: processor.image_mean.map((mean) => (processor.do_normalize ? mean : 0) / factor),
    deviations: processor.image_std.map((deviation) => (processor.do_normalize ? deviation : 1) / factor),
  };
}

export async function readSafetyChecker(folder: Folder, reading: Reading): Promise<PackedPart> {
  try {
    const record = await readSettings(folder);
    const parameters = buildSafetyChecker(record).parameters.map((parameter) => ({
      ...parameter,
      isTable: !parameter.isAdaptable,
    }));
    const files = await WeightFiles.open(folder, 'safety_checker/', {
      ...reading,
      stem: 'model',
      rename: (name) => name.replace(/^(vision_model\.)+/, ''),
    });
    // Older files also hold the positions' numbers.
    files.check(parameters, { isPart: true });
    const tensors = parameters.map((parameter) => [parameter.name, files.stored(parameter)]);
    return { record, tensors: Object.fromEntries(tensors) };
  } catch (error) {
    if (error instanceof InputError)
      error.message +=
        ' To go without the safety checker, give --no-safety-checker, or { safetyChecker: false }.';
    throw error;
  }
}
