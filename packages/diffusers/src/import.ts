// From a pipeline's folder to a model: first every config, then the weights.
import { buildAutoencoder, buildBackbone } from '@langevin/backbones';
import { FrozenTensor } from '@langevin/backend/internal';
import {
  type AutoencoderOptions,
  autoencoderSchema,
  InputError,
  parseConfig,
  parseOptions,
} from '@langevin/config';
import { type Folder, type LoadOptions, readJson, type WeightFiles } from '@langevin/hub';
import {
  type AnyModelOptions,
  Autoencoder,
  createModel,
  type DiffusionModel,
  freezes,
  type ModelOptions,
  quantizeModule,
  withFrozen,
} from '@langevin/models';
import * as z from 'zod';
import { readAutoencoder } from './networks/autoencoder.js';
import { openNetworkFiles, type Reading, WEIGHTS } from './networks/files.js';
import { withTextEncoders } from './networks/text-encoders.js';
import { readNotes } from './notes.js';
import { readSynonyms } from './pipelines/dit.js';
import { findPipeline } from './pipelines/index.js';
import { findPart, findUnlistedAutoencoder, listedClass, type Part } from './pipelines/parts.js';
import type { Pipeline } from './pipelines/pipeline.js';

export interface LoadDiffusersOptions<Base = string> extends LoadOptions {
  /** For a single file: the model that gives its configs, and the parts that it lacks. */
  base?: Base;
  /** `false` leaves out the pipeline's safety checker, which blacks out the images that it flags. */
  safetyChecker?: boolean;
}

/** A frozen text model whose UNet has more parameters prefers its 16-bit files, which halves the download. */
const LARGE = 2 ** 28;

function openAutoencoder(
  folder: Folder,
  part: Part,
  config: AutoencoderOptions,
  reading: Reading,
): Promise<WeightFiles> {
  const { parameters } = buildAutoencoder(parseConfig(autoencoderSchema, config, 'autoencoder'));
  return openNetworkFiles(folder, part.prefix, parameters, reading);
}

function weightSource(filesOf: (module: string) => WeightFiles, frozen = false): ModelOptions['weights'] {
  return withFrozen(
    (module, parameter) => filesOf(module).values(parameter),
    (module, parameter) => (frozen ? new FrozenTensor(filesOf(module).stored(parameter)) : undefined),
  );
}

export async function importAutoencoder(
  folder: Folder,
  { variant, frozen, weights }: LoadOptions,
): Promise<Autoencoder> {
  if (weights)
    throw new InputError(`weights is "${weights}", but an autoencoder stays in float. Leave it out.`);
  const part = await findPart(folder, ['vae', 'vqvae']);
  const config = readAutoencoder(part.config, part.file);
  const files = await openAutoencoder(folder, part, config, { variant });
  return new Autoencoder(config, { weights: weightSource(() => files, frozen) });
}

/** The autoencoder's part of a latent model's config, at the size that the network's input stands for. */
function readLatentSpace(
  { config, file }: Part,
  [height, width, channels]: readonly number[],
  { patchSize, isShifted }: Pipeline['latents'] = {},
): AutoencoderOptions {
  const autoencoder = readAutoencoder(config, file);
  const { hiddenDims, latentDim } = autoencoder.encoder;
  if (latentDim !== channels)
    throw new InputError(`${file}: latent_channels is ${latentDim}, but the network takes ${channels}.`);
  const factor = 2 ** (hiddenDims.length - 1);
  return {
    ...autoencoder,
    inputShape: [height * factor, width * factor, autoencoder.inputShape[2]],
    ...(patchSize && { encoder: { ...autoencoder.encoder, patchSize } }),
    ...(!isShifted && { latentShiftFactor: 0 }),
  };
}

export async function importModel(
  folder: Folder,
  options: LoadDiffusersOptions<unknown>,
): Promise<DiffusionModel> {
  const hasChecker = parseOptions(z.boolean().default(true), options.safetyChecker, 'safetyChecker');
  const index = await readJson(folder, 'model_index.json');
  const [pipeline, networkPart] = await findPipeline(folder, index);
  const network = pipeline.readNetwork(networkPart.config, networkPart.file);
  const { shape, backbone, outChannels, condition } = network;
  if (outChannels !== shape[2] && outChannels !== 2 * shape[2])
    throw new InputError(
      `${networkPart.file}: out_channels is ${outChannels}, but must be in_channels, ${shape[2]}, or twice that.`,
    );
  const scheduler = await findPart(folder, ['scheduler'], 'scheduler_config.json');
  scheduler.config = { _class_name: listedClass(index, 'scheduler'), ...scheduler.config };
  const usual = pipeline.config({ folder, index, network, scheduler });
  const { classNames, conditions = {}, ...own } = { ...usual, ...readNotes(index, network.numLabels) };
  const isListed = pipeline.autoencoder && listedClass(index, pipeline.autoencoder);
  const listed = isListed ? await findPart(folder, [pipeline.autoencoder as string]) : undefined;
  const autoencoderPart = index ? listed : await findUnlistedAutoencoder(folder, shape[2]);
  const latent = autoencoderPart && readLatentSpace(autoencoderPart, shape, pipeline.latents);

  const { parameters } = buildBackbone(backbone, { ...network, inputShape: shape });
  const tokenWidth = condition?.sequence;
  const { variant, signal } = options;
  const frozen = freezes(options, tokenWidth !== undefined);
  const isLarge = parameters.reduce((total, { size }) => total + size, 0) > LARGE;
  const preferred = tokenWidth && frozen && isLarge ? ['fp16', 'bf16', ''] : undefined;
  // As in diffusers, a part that lacks the variant gives its plain weights. The network must have it.
  const reading = { variant: variant ? [variant, ''] : preferred };
  const networkReading = { variant: variant ?? preferred };
  const isChecked = hasChecker && listedClass(index, 'safety_checker');
  const ofTransformers = [
    ...Object.values(conditions).flatMap(({ encoder }) => encoder?.subfolder ?? []),
    ...(isChecked ? ['safety_checker'] : []),
  ];
  folder.willRead?.([
    { prefix: networkPart.prefix, stem: WEIGHTS, ...networkReading },
    ...(autoencoderPart ? [{ prefix: autoencoderPart.prefix, stem: WEIGHTS, ...reading }] : []),
    ...ofTransformers.map((subfolder) => ({ prefix: `${subfolder}/`, stem: 'model', ...reading })),
  ]);
  const files = await openNetworkFiles(folder, networkPart.prefix, parameters, networkReading);
  // Its code stays out of the bundles of apps that load no such pipeline.
  const safetyChecker = isChecked
    ? await (await import('./networks/safety-checker.js')).readSafetyChecker(folder, reading)
    : undefined;
  const autoencoderFiles =
    autoencoderPart && latent && (await openAutoencoder(folder, autoencoderPart, latent, reading));

  const weights = weightSource((module) => (module === 'autoencoder' && autoencoderFiles) || files, frozen);
  const config = {
    ...own,
    inputShape: shape,
    learnSigma: outChannels > shape[2],
    backbone,
    ...(latent && { type: usual.predictionType === 'flow' ? 'flow' : 'ldm', ...latent }),
  };
  const model = await withTextEncoders(
    folder,
    { conditions, width: tokenWidth },
    { ...reading, weights: options.weights, signal },
    (filled, encoders) => {
      const made = createModel({ ...config, conditions: filled } as AnyModelOptions, { classNames, weights });
      for (const [name, encoder] of encoders) made.useTextEncoder(encoder, name);
      return made;
    },
  );
  model.safetyChecker = safetyChecker;
  const synonyms = readSynonyms(index, model.numClasses);
  if (synonyms?.some((names) => names.length > 1)) model.classSynonyms = synonyms;
  if (latent) model.measurements = { latentScaleFactor: latent.latentScaleFactor };
  await quantizeModule(model.network, 'the network', options).catch((error) => {
    model.dispose();
    throw error;
  });
  return model;
}
