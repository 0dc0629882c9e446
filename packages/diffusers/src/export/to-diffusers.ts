import { buildBackbone, type Parameter } from '@langevin/backbones';
import {
  type DiTBackboneConfig,
  InputError,
  parseOptions,
  type ScheduleConfig,
  section,
  type UNetConfig,
} from '@langevin/config';
import { type HostTensor, type StorageType, writeSafetensors } from '@langevin/files';
import type { Json } from '@langevin/hub';
import { isLabelTable, reorder, torchShape } from '@langevin/hub';
import { Autoencoder, type DiffusionModel, expectModel, type Module } from '@langevin/models';
import * as z from 'zod';
import { writeAutoencoder } from '../networks/autoencoder.js';
import { writeDit } from '../networks/dit.js';
import { WEIGHTS } from '../networks/files.js';
import { writeUnet } from '../networks/unet.js';
import { NOTES_KEY, type Notes } from '../notes.js';
import { writeScheduler } from '../schedulers/config.js';

export interface ExportOptions {
  dtype?: StorageType;
}

type Files = [path: string, bytes: Uint8Array][];

export const exportSchema = section({ dtype: z.enum(['float32', 'float16', 'bfloat16']).optional() });

/** The oldest release that has every class and option written here. */
const DIFFUSERS_VERSION = '0.33.0';
/** DiTPipeline always asks for this label as the null class. */
const DIT_NULL_LABEL = 1000;

function json(path: string, config: Json): Files[number] {
  return [
    path,
    new TextEncoder().encode(
      `${JSON.stringify({ ...config, _diffusers_version: DIFFUSERS_VERSION }, null, 2)}\n`,
    ),
  ];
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
    [`${prefix}${WEIGHTS}.safetensors`, writeSafetensors(tensors, { metadata: { format: 'pt' }, dtype })],
  ];
}

/** The network's parameters as diffusers builds it. Its DiT has a fixed MLP ratio, and at least 1001 labels. */
export function exportedParameters(model: DiffusionModel): readonly Parameter[] {
  const { backbone, latentShape, numClasses, network, config } = model;
  if (backbone.type !== 'dit' || model.conditionShapes) return network.parameters;
  return buildBackbone({ ...backbone, mlpRatio: 4 } as typeof backbone, {
    inputShape: latentShape,
    outChannels: latentShape[2] * (config.learnSigma ? 2 : 1),
    numLabels: Math.max(numClasses, DIT_NULL_LABEL) + 1,
  }).parameters;
}

function denoiserFiles(model: DiffusionModel, dtype?: StorageType): Promise<Files> {
  const { backbone, latentShape: shape, numClasses, nullLabel, network } = model;
  const outChannels = shape[2] * (model.config.learnSigma ? 2 : 1);
  if (backbone.type === 'unet') {
    const config = writeUnet(backbone as unknown as UNetConfig, {
      shape,
      outChannels,
      numLabels: numClasses + Number(nullLabel !== undefined),
    });
    return networkFiles('unet/', config, network, dtype);
  }
  if (backbone.type !== 'dit')
    throw new InputError(
      `diffusers has no network for the backbone "${backbone.type}". Only unet and dit can be exported.`,
    );
  const numLabels = Math.max(numClasses, DIT_NULL_LABEL) + 1;
  const config = writeDit(backbone as unknown as DiTBackboneConfig, { shape, outChannels, numLabels });
  return networkFiles('transformer/', config, network, dtype, exportedParameters(model));
}

async function pipelineFiles(model: DiffusionModel, dtype?: StorageType): Promise<Files> {
  const { config } = model;
  const { type, ...schedule } = config.process;
  if (type !== 'discrete')
    throw new InputError(
      `diffusers has no pipeline for a ${config.type} model. Only ddpm, ddim, dit and ldm on discrete timesteps can be exported.`,
    );
  if (config.codec.type !== 'pixels' && !model.latentSpace)
    throw new InputError(
      `diffusers has no pipeline with the codec "${config.codec.type}". Convert it --to langevin.`,
    );
  if (model.config.inputShape.length === 2)
    throw new InputError(
      'Only a model of images can be exported to diffusers, and this one draws sequences.',
    );
  if (model.backbone.transformer)
    throw new InputError(
      'Stable Diffusion is not exported whole. Convert it --to langevin. For diffusers, train with --lora-rank and convert --to lora.',
    );
  if (Object.keys(config.conditions).length > 0)
    throw new InputError(
      "diffusers has no pipeline that takes this model's condition. Convert it --to langevin.",
    );
  const isDit = model.backbone.type === 'dit';
  const scheduler = writeScheduler(config, schedule as ScheduleConfig, isDit);
  const { numClasses, labelDropout, cfgScale, cfgInterval, numInferenceSteps } = config;
  const index: Json = {
    _class_name: isDit
      ? 'DiTPipeline'
      : scheduler._class_name === 'DDIMScheduler'
        ? 'DDIMPipeline'
        : 'DDPMPipeline',
    ...(isDit
      ? { transformer: ['diffusers', 'DiTTransformer2DModel'], vae: [null, null] }
      : { unet: ['diffusers', 'UNet2DModel'] }),
    scheduler: ['diffusers', scheduler._class_name],
    ...(isDit &&
      model.classNames && {
        id2label: { ...model.classNames.map((_, label) => model.namesOf(label).join(', ')) },
      }),
    [NOTES_KEY]: {
      numClasses,
      labelDropout,
      cfgScale,
      cfgInterval,
      numInferenceSteps,
      classNames: model.classNames && [...model.classNames],
    } satisfies Notes,
  };
  const files = [json('scheduler/scheduler_config.json', scheduler), ...(await denoiserFiles(model, dtype))];
  if (model.latentSpace) {
    const { autoencoder, scale: latentScaleFactor } = model.latentSpace;
    if (model.latentSpace.config.latentShiftFactor !== 0)
      throw new InputError("diffusers' pipelines leave out latentShiftFactor, so it must be 0.");
    const name = isDit ? 'vae' : 'vqvae';
    const vae = writeAutoencoder({ ...autoencoder.config, latentScaleFactor });
    Object.assign(
      index,
      { [name]: ['diffusers', vae._class_name] },
      !isDit && { _class_name: 'LDMPipeline' },
    );
    files.push(...(await networkFiles(`${name}/`, vae, autoencoder.module, dtype)));
  }
  return [json('model_index.json', index), ...files];
}

/** The files of a folder that diffusers loads, by their paths. It holds the sampling weights. */
export async function toDiffusers(
  model: DiffusionModel | Autoencoder,
  options: ExportOptions = {},
): Promise<Map<string, Uint8Array>> {
  expectModel('toDiffusers', model);
  const { dtype } = parseOptions(exportSchema, options);
  return new Map(
    await (model instanceof Autoencoder
      ? networkFiles('', writeAutoencoder(model.config), model.module, dtype)
      : pipelineFiles(model, dtype)),
  );
}
