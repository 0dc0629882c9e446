import { InputError } from '@langevin/config';
import type { Folder, Json } from '@langevin/hub';
import { expectClass } from '../config-keys.js';
import { DIT_PIPELINE } from './dit.js';
import { FLUX2_PIPELINES } from './flux2.js';
import { findPart, type Part } from './parts.js';
import type { Pipeline } from './pipeline.js';
import { STABLE_DIFFUSION_PIPELINES } from './stable-diffusion.js';
import { SDXL_PIPELINES } from './stable-diffusion-xl.js';
import { UNCONDITIONAL_PIPELINES } from './unconditional.js';
import { Z_IMAGE_PIPELINES } from './z-image.js';

const PIPELINES: Record<string, Pipeline> = {
  ...UNCONDITIONAL_PIPELINES,
  DiTPipeline: DIT_PIPELINE,
  ...STABLE_DIFFUSION_PIPELINES,
  ...SDXL_PIPELINES,
  ...FLUX2_PIPELINES,
  ...Z_IMAGE_PIPELINES,
};

const LATER_MODELS = [
  [/^StableDiffusion3/, 'Stable Diffusion 3'],
  [/^StableCascade/, 'Stable Cascade'],
  [/^Flux(?!2)/, 'FLUX.1'],
  [/^Flux2Pipeline/, 'FLUX.2 dev'],
  [/^Flux2KleinKV/, 'the variant of FLUX.2 klein that caches keys and values'],
] as const;

/** A folder's pipeline and its network. Without an index, the pipeline is the first that takes the network. */
export async function findPipeline(folder: Folder, index: Json | undefined): Promise<[Pipeline, Part]> {
  const [, later] = LATER_MODELS.find(([pattern]) => pattern.test(String(index?._class_name))) ?? [];
  if (later)
    throw new InputError(
      `${folder.name} is ${later} (${index?._class_name}), which Langevin does not support. It runs Stable Diffusion 1 and 2, SDXL, FLUX.2 klein and Z-Image.`,
    );
  const named = index && expectClass(index, Object.keys(PIPELINES), `${folder.name}/model_index.json`);
  const candidates = named ? [PIPELINES[named]] : Object.values(PIPELINES);
  const part = await findPart(folder, [...new Set(candidates.map(({ network }) => network))]);
  if (/^Autoencoder(KL|KLFlux2|Tiny)$/.test(String(part.config._class_name)))
    throw new InputError(
      `${part.file} is an ${part.config._class_name} alone, which cannot sample. In the library, loadAutoencoder opens it.`,
    );
  const classes = new Set(candidates.flatMap(({ networkClasses }) => networkClasses));
  const name = expectClass(part.config, [...classes], part.file);
  if (!named && part.config.addition_embed_type) return [SDXL_PIPELINES.StableDiffusionXLPipeline, part];
  return [candidates.find(({ networkClasses }) => networkClasses.includes(name)) as Pipeline, part];
}
