import { buildBackbone, type Parameter } from '@langevin/backbones';
import {
  type DiTBackboneConfig,
  fields,
  InputError,
  parseOptions,
  section,
  type UNetConfig,
} from '@langevin/config';
import {
  type HostTensor,
  joinPieces,
  type Pieces,
  type StorageType,
  safetensorsPieces,
} from '@langevin/files';
import { isLabelTable, type Json, reorder, torchShape } from '@langevin/hub';
import { Autoencoder, type DiffusionModel, expectModel, type Module } from '@langevin/models';
import { writeAutoencoder } from '../networks/autoencoder.js';
import { writeDit } from '../networks/dit.js';
import { WEIGHTS } from '../networks/files.js';
import type { NetworkSize } from '../networks/network-config.js';
import { writeUnet } from '../networks/unet.js';
import { NOTES_KEY, notesSchema } from '../notes.js';
import { writeScheduler } from '../schedulers/config.js';

export interface ExportOptions {
  dtype?: StorageType;
}

type Files = [path: string, contents: Uint8Array | Pieces][];

export const exportSchema = section({ dtype: fields.floatType.optional() });

/** The oldest release that has every class and option written here. */
const DIFFUSERS_VERSION = '0.33.0';
/** DiTPipeline always asks for this label as the null class. */
const DIT_NULL_LABEL = 1000;

function json(path: string, config: Json): Files[number] {
  const text = JSON.stringify({ ...config, _diffusers_version: DIFFUSERS_VERSION }, null, 2);
  return [path, new TextEncoder().encode(`${text}\n`)];
}

/** Values in a larger shape: new rows of a label table repeat its last, and everything else new is zero. */
export function enlarged(values: Float32Array, from: Parameter, to: Parameter): Float32Array {
  if (from.size === to.size) return values;
  const [width, wider] = [from, to].map(({ shape }) => shape[shape.length - 1]);
  const result = new Float32Array(to.size);
  for (let row = 0; row < to.size / wider; row++) {
    const source = isLabelTable(to.name) ? Math.min(row, from.shape[0] - 1) : row;
    result.set(values.subarray(source * width, (source + 1) * width), row * wider);
  }
  return result;
}

/** `layout` is the network as diffusers builds it, which may be larger than ours. */
async function networkFiles(
  prefix: string,
  config: Json,
  module: Module,
  dtype?: StorageType,
  layout = module.parameters,
): Promise<Files> {
  const weights = module.samplingWeights.clone();
  const own = new Map(module.parameters.map((parameter) => [parameter.name, parameter]));
  const tensors: Record<string, HostTensor> = {};
  try {
    for (const parameter of layout) {
      const ours = own.get(parameter.name);
      const values = ours
        ? enlarged(await weights.read(ours.name), ours, parameter)
        : new Float32Array(parameter.size);
      tensors[parameter.name] = {
        shape: torchShape(parameter),
        values: reorder(parameter, values, 'toTorch'),
      };
    }
  } finally {
    weights.dispose();
  }
  return [
    json(`${prefix}config.json`, config),
    [`${prefix}${WEIGHTS}.safetensors`, safetensorsPieces(tensors, { metadata: { format: 'pt' }, dtype })],
  ];
}

/** The network as diffusers builds it. Its DiT has at least 1001 labels. */
function sizeOf({
  backbone,
  latentShape: shape,
  numClasses,
  nullLabel,
  config,
}: DiffusionModel): NetworkSize {
  const ofDit = Math.max(numClasses, DIT_NULL_LABEL) + 1;
  const numLabels = backbone.type === 'dit' ? ofDit : numClasses + Number(nullLabel !== undefined);
  return { shape, outChannels: shape[2] * (config.learnSigma ? 2 : 1), numLabels };
}

/** The network's parameters as diffusers builds it. Its DiT has a fixed MLP ratio. */
export function exportedParameters(model: DiffusionModel): readonly Parameter[] {
  const { backbone, latentShape, network, conditionShapes } = model;
  if (backbone.type !== 'dit' || conditionShapes) return network.parameters;
  return buildBackbone({ ...backbone, mlpRatio: 4 } as typeof backbone, {
    ...sizeOf(model),
    inputShape: latentShape,
  }).parameters;
}

/** Why diffusers cannot hold a model, if it cannot. */
function obstacle({ config, backbone, latentSpace }: DiffusionModel): string | undefined {
  if (backbone.type === 'flux2' || backbone.type === 'z-image')
    return `A model on the backbone "${backbone.type}" is not exported whole. Convert it --to langevin. For diffusers, train with --lora-rank and convert --to lora.`;
  if (config.process.type !== 'discrete')
    return `diffusers has no pipeline for a ${config.type} model. Only ddpm, ddim, dit and ldm on discrete timesteps can be exported.`;
  if (config.codec.type !== 'pixels' && !latentSpace)
    return `diffusers has no pipeline with the codec "${config.codec.type}". Convert it --to langevin.`;
  if (config.inputShape.length === 2)
    return 'Only a model of images can be exported to diffusers, and this one draws sequences.';
  if (backbone.transformer)
    return 'Stable Diffusion is not exported whole. Convert it --to langevin. For diffusers, train with --lora-rank and convert --to lora.';
  if (Object.keys(config.conditions).length > 0)
    return "diffusers has no pipeline that takes this model's condition. Convert it --to langevin.";
  if (backbone.type !== 'unet' && backbone.type !== 'dit')
    return `diffusers has no network for the backbone "${backbone.type}". Only unet and dit can be exported.`;
  if (latentSpace?.config.latentShiftFactor)
    return "diffusers' pipelines leave out latentShiftFactor, so it must be 0.";
}

async function pipelineFiles(model: DiffusionModel, dtype?: StorageType): Promise<Files> {
  const refusal = obstacle(model);
  if (refusal) throw new InputError(refusal);
  const { config, backbone, latentSpace, classNames } = model;
  const isDit = backbone.type === 'dit';
  const scheduler = writeScheduler(config, isDit);
  const network = isDit
    ? writeDit(backbone as DiTBackboneConfig, sizeOf(model))
    : writeUnet(backbone as UNetConfig, sizeOf(model));
  const vae =
    latentSpace &&
    writeAutoencoder({ ...latentSpace.autoencoder.config, latentScaleFactor: latentSpace.scale });
  const [networkName, vaeName] = isDit ? ['transformer', 'vae'] : ['unet', 'vqvae'];
  const onPixels = scheduler._class_name === 'DDIMScheduler' ? 'DDIMPipeline' : 'DDPMPipeline';
  const index = {
    _class_name: isDit ? 'DiTPipeline' : vae ? 'LDMPipeline' : onPixels,
    [networkName]: ['diffusers', network._class_name],
    ...(isDit && { vae: [null, null] }),
    ...(vae && { [vaeName]: ['diffusers', vae._class_name] }),
    scheduler: ['diffusers', scheduler._class_name],
    ...(isDit &&
      classNames && { id2label: { ...classNames.map((_, label) => model.namesOf(label).join(', ')) } }),
    [NOTES_KEY]: notesSchema.parse({ ...config, classNames }),
  };
  return [
    json('model_index.json', index),
    json('scheduler/scheduler_config.json', scheduler),
    ...(await networkFiles(`${networkName}/`, network, model.network, dtype, exportedParameters(model))),
    ...(vae ? await networkFiles(`${vaeName}/`, vae, latentSpace.autoencoder.module, dtype) : []),
  ];
}

/** As `toDiffusers`, with each file of weights in pieces. */
export async function diffusersFiles(
  model: DiffusionModel | Autoencoder,
  options: ExportOptions,
): Promise<Files> {
  const { dtype } = parseOptions(exportSchema, options);
  return model instanceof Autoencoder
    ? networkFiles('', writeAutoencoder(model.config), model.module, dtype)
    : pipelineFiles(model, dtype);
}

/** The files of a folder that diffusers loads, by their paths. It holds the sampling weights. */
export async function toDiffusers(
  model: DiffusionModel | Autoencoder,
  options: ExportOptions = {},
): Promise<Map<string, Uint8Array>> {
  expectModel('toDiffusers', model);
  const files = await diffusersFiles(model, options);
  return new Map(
    files.map(([path, contents]) => [path, ArrayBuffer.isView(contents) ? contents : joinPieces(contents)]),
  );
}
