import { buildAutoencoder, buildBackbone } from '@langevin/backbones';
import {
  type AutoencoderOptions,
  autoencoderSchema,
  InputError,
  parseConfig,
  parseOptions,
  warn,
} from '@langevin/config';
import type { LoadOptions } from '@langevin/hub';
import { type Folder, type Json, readJson } from '@langevin/hub';
import { frozenFrom, type WeightFiles } from '@langevin/hub/internal';
import {
  type AnyModelOptions,
  Autoencoder,
  createModel,
  type DiffusionModel,
  type ModelOptions,
  type TextEncoder,
} from '@langevin/models';
import { withFrozen } from '@langevin/models/internal';
import type { readTextEncoder } from '@langevin/text/internal';
import * as z from 'zod';
import { readAutoencoder } from './autoencoder-config.js';
import { readConditionalUnet } from './conditional-unet-config.js';
import { readDit } from './dit-config.js';
import type { NetworkConfig } from './network-config.js';
import { openNetworkFiles } from './network-files.js';
import { NOTES_KEY, type Notes, notesSchema } from './notes.js';
import { expectClass } from './options.js';
import { readScheduler } from './scheduler-config.js';
import { fewStepDefaults, refuseLaterModels, TEXT_PIPELINES, textPipeline } from './stable-diffusion.js';
import { readUnet } from './unet-config.js';

export interface LoadDiffusersOptions extends LoadOptions {
  /** `false` leaves out the pipeline's safety checker, which blacks out the images that it flags. */
  safetyChecker?: boolean;
}

interface Part {
  config: Json;
  /** The sub-folder with its slash, or nothing in the flat layout. */
  prefix: string;
  file: string;
}

/** Each pipeline's names for its network and its autoencoder. */
const PIPELINES: Record<string, [network: string, autoencoder?: string]> = {
  DDPMPipeline: ['unet'],
  DDIMPipeline: ['unet'],
  PNDMPipeline: ['unet'],
  DiTPipeline: ['transformer', 'vae'],
  LDMPipeline: ['unet', 'vqvae'],
  ...Object.fromEntries(Object.keys(TEXT_PIPELINES).map((name) => [name, ['unet', 'vae']])),
};

/** These pipelines make a scheduler of their own class from any saved config. */
const OWN_SCHEDULERS: Record<string, string> = { DDIMPipeline: 'ddim', PNDMPipeline: 'pndm' };

/** A frozen text model whose UNet has more parameters is held in 16 bits. In float32 it would crowd WebAssembly's 4 GB. */
const LARGE = 2 ** 28;

/** The class that model_index.json lists for a part, if the pipeline has the part. */
const listedClass = (index: Json | undefined, part: string): unknown =>
  (index?.[part] as unknown[] | undefined)?.[1];

async function findPart(folder: Folder, names: string[], fileName = 'config.json'): Promise<Part> {
  for (const prefix of [...names.map((name) => `${name}/`), '']) {
    const config = await readJson(folder, prefix + fileName);
    if (config) return { config, prefix, file: `${folder.name}/${prefix}${fileName}` };
  }
  throw new InputError(
    `${folder.name} has no ${names[0]}/${fileName}, so it is not a whole diffusers model.`,
  );
}

function readNetwork({ config, file }: Part, pipeline: string | undefined): NetworkConfig {
  if (pipeline ? pipeline in TEXT_PIPELINES : config._class_name === 'UNet2DConditionModel') {
    expectClass(config, ['UNet2DConditionModel'], file);
    return readConditionalUnet(config, file);
  }
  if (/^Autoencoder(KL|Tiny)$/.test(String(config._class_name)))
    throw new InputError(
      `${file} is an ${config._class_name} alone, which cannot sample. In the library, loadAutoencoder opens it.`,
    );
  const name = expectClass(config, ['UNet2DModel', 'DiTTransformer2DModel', 'Transformer2DModel'], file);
  const network = name === 'UNet2DModel' ? readUnet(config, file) : readDit(config, file);
  const channels = network.shape[2];
  if (network.outChannels !== channels && network.outChannels !== 2 * channels) {
    throw new InputError(
      `${file}: out_channels is ${network.outChannels}, but must be in_channels, ${channels}, or twice that.`,
    );
  }
  return network;
}

/** For each class, the names that `id2label` lists between commas. */
function readSynonyms(index: Json | undefined, numClasses: number): string[][] | undefined {
  const labels = z.record(z.string(), z.string()).safeParse(index?.id2label).data;
  return (
    labels &&
    Array.from({ length: numClasses }, (_, label) =>
      (labels[label] ?? String(label)).split(',').map((name) => name.trim()),
    )
  );
}

/** A DiT has a null class, and its pipeline guides by 4. Nothing says that a UNet's last class is null. */
function readClasses(index: Json | undefined, { backbone, numLabels }: NetworkConfig): Notes {
  const notes = notesSchema.safeParse(index?.[NOTES_KEY]).data;
  if (notes && notes.numClasses + Number(notes.numClasses > 0 && notes.labelDropout > 0) <= numLabels)
    return notes;
  if (backbone.type === 'unet') return { numClasses: numLabels, labelDropout: 0, cfgScale: 1 };
  const classNames = readSynonyms(index, numLabels - 1)?.map(([name]) => name);
  return { numClasses: numLabels - 1, labelDropout: 0.1, cfgScale: 4, classNames };
}

function openAutoencoder(
  folder: Folder,
  part: Part,
  config: AutoencoderOptions,
  reading: Parameters<typeof openNetworkFiles>[3],
): Promise<WeightFiles> {
  const { parameters } = buildAutoencoder(parseConfig(autoencoderSchema, config, 'autoencoder'));
  return openNetworkFiles(folder, part.prefix, parameters, reading);
}

function weightSource(filesOf: (module: string) => WeightFiles, frozen = false): ModelOptions['weights'] {
  return withFrozen(
    // An export of ours repeats the null class up to the row that DiTPipeline asks for.
    (module, parameter) => filesOf(module).values(parameter).subarray(0, parameter.size),
    (module, parameter) => (frozen ? frozenFrom(parameter, filesOf(module).stored(parameter)) : undefined),
  );
}

export async function importAutoencoder(
  folder: Folder,
  { variant, frozen }: LoadOptions,
): Promise<Autoencoder> {
  const part = await findPart(folder, ['vae', 'vqvae']);
  const config = readAutoencoder(part.config, part.file);
  const files = await openAutoencoder(folder, part, config, { variant });
  return new Autoencoder(config, { weights: weightSource(() => files, frozen) });
}

/** The autoencoder's part of a latent model's config, at the size that the network's input stands for. */
function readLatentSpace(
  { config, file }: Part,
  [height, width, channels]: readonly number[],
): AutoencoderOptions {
  const autoencoder = readAutoencoder(config, file);
  const { hiddenDims, latentDim } = autoencoder.encoder;
  if (latentDim !== channels)
    throw new InputError(`${file}: latent_channels is ${latentDim}, but the network takes ${channels}.`);
  const factor = 2 ** (hiddenDims.length - 1);
  // These pipelines leave out shift_factor.
  return {
    ...autoencoder,
    inputShape: [height * factor, width * factor, autoencoder.inputShape[2]],
    latentShiftFactor: 0,
  };
}

/** Without an index, an autoencoder beside the network decodes it, unless their channels differ. */
async function findUnlistedAutoencoder(folder: Folder, channels: number): Promise<Part | undefined> {
  const missing = `${folder.name} has no model_index.json`;
  for (const prefix of ['vqvae/', 'vae/']) {
    const config = await readJson(folder, `${prefix}config.json`);
    if (!config) continue;
    if ((config.latent_channels ?? channels) === channels) {
      warn(`${missing}. It is read as a latent model, with ${prefix} as its autoencoder.`);
      return { config, prefix, file: `${folder.name}/${prefix}config.json` };
    }
    warn(`${missing}, and ${prefix} does not fit the network's ${channels} channels, so it is left out.`);
  }
  if (channels !== 1 && channels !== 3)
    warn(
      `${missing} and no autoencoder. If its ${channels} channels are latents, the samples are not decoded.`,
    );
  return undefined;
}

/** The encoder of a pipeline whose network reads tokens of `width`. */
async function openTextEncoder(
  folder: Folder,
  width: number,
  options: Parameters<typeof readTextEncoder>[1],
): Promise<TextEncoder> {
  // The tokenizers stay out of the bundles of apps that load no text model.
  const text = await import('@langevin/text/internal');
  const encoder = await text.readTextEncoder(folder, { ...options, subfolder: 'text_encoder' });
  if (encoder.width === width) return encoder;
  encoder.dispose();
  throw new InputError(
    `${folder.name}: the text encoder's width is ${encoder.width}, but the UNet's cross_attention_dim is ${width}.`,
  );
}

export async function importModel(folder: Folder, options: LoadDiffusersOptions): Promise<DiffusionModel> {
  const hasChecker = parseOptions(z.boolean().default(true), options.safetyChecker, 'safetyChecker');
  const index = await readJson(folder, 'model_index.json');
  refuseLaterModels(folder, index);
  const pipeline = index && expectClass(index, Object.keys(PIPELINES), `${folder.name}/model_index.json`);
  const [networkName, autoencoderName] = PIPELINES[pipeline ?? 'DDPMPipeline'];
  const networkPart = await findPart(folder, index ? [networkName] : ['unet', 'transformer']);
  const network = readNetwork(networkPart, pipeline);
  const { variant, signal, frozen = network.condition !== undefined } = options;
  const schedulerPart = await findPart(folder, ['scheduler'], 'scheduler_config.json');
  const saved = { _class_name: listedClass(index, 'scheduler'), ...schedulerPart.config };
  const text = network.condition && textPipeline(pipeline, network, saved);
  const learnSigma = network.outChannels > network.shape[2];
  const scheduler = readScheduler(text?.scheduler ?? saved, schedulerPart.file, learnSigma);
  if (pipeline && OWN_SCHEDULERS[pipeline]) {
    scheduler.sampler = OWN_SCHEDULERS[pipeline];
    scheduler.diffusersScheduler.unsupportedClass = undefined;
  }
  const hasAutoencoder = autoencoderName && listedClass(index, autoencoderName);
  const listed = hasAutoencoder ? await findPart(folder, [autoencoderName]) : undefined;
  const autoencoderPart = index ? listed : await findUnlistedAutoencoder(folder, network.shape[2]);
  const latent = autoencoderPart && readLatentSpace(autoencoderPart, network.shape);

  const { classNames, ...classes } = readClasses(index, network);
  const { type, ...backbone } = network.backbone;
  const shared = {
    ...scheduler,
    ...classes,
    learnSigma,
    inputShape: network.shape,
    ...text?.config,
    ...(text && fewStepDefaults([folder.name, folder.location ?? '', String(index?._name_or_path)])),
  };
  let config: object =
    type === 'dit' ? { ...shared, type, ...backbone } : { ...shared, backbone: network.backbone };
  if (latent) config = { ...shared, type: 'ldm', backbone: network.backbone, ...latent };

  // Every config is read before any weights are fetched.
  const { parameters } = buildBackbone(
    { ...backbone, type: type as string },
    { ...network, inputShape: network.shape },
  );
  const isLarge = parameters.reduce((total, { size }) => total + size, 0) > LARGE;
  // As in diffusers, a part that lacks the variant gives its plain weights. The network must have it.
  const reading = { variant: variant && [variant, ''], inFloat16: Boolean(text && frozen && isLarge) };
  // Its code stays out of the bundles of apps that load no such pipeline.
  const safetyChecker =
    hasChecker && listedClass(index, 'safety_checker')
      ? await (await import('./safety-checker-files.js')).readSafetyChecker(folder, reading)
      : undefined;
  const files = await openNetworkFiles(folder, networkPart.prefix, parameters, { ...reading, variant });
  const autoencoderFiles =
    autoencoderPart && latent && (await openAutoencoder(folder, autoencoderPart, latent, reading));

  const weights = weightSource((module) => (module === 'autoencoder' && autoencoderFiles) || files, frozen);
  const tokenWidth = network.condition?.sequence;
  const encoder = tokenWidth ? await openTextEncoder(folder, tokenWidth, { ...reading, signal }) : undefined;
  if (encoder) config = { ...config, textEncoder: { ...encoder.config, attendsToPadding: true } };
  let model: DiffusionModel;
  try {
    model = createModel(config as AnyModelOptions, { classNames, weights });
    if (encoder) model.useTextEncoder(encoder);
  } finally {
    encoder?.dispose();
  }
  model.safetyChecker = safetyChecker;
  const synonyms = readSynonyms(index, model.numClasses);
  if (synonyms?.some((names) => names.length > 1)) model.classSynonyms = synonyms;
  if (latent) model.measurements = { latentScaleFactor: latent.latentScaleFactor };
  return model;
}
