// A timed run on photographs starts from prior knowledge. This chooses that or pixels, and loads what it needs.
import { InputError, modelParts, type TrainingOptions, withDefaults } from '@langevin/config';
import type { Dataset } from '@langevin/data';
import type { DiffusionModel } from '@langevin/models';
import { type FeatureNetwork, needsFeatures, photoSettings, suitability, withPriors } from '@langevin/photos';
import { loadFeatureNetwork, loadPhotoAutoencoder } from '@langevin/photos/node';
import type { Section } from '../inputs/config-file.js';
import { downloading } from '../inputs/model.js';
import { interruptible } from '../terminal/interruption.js';
import { announce, withProgress } from '../terminal/progress.js';

/** The two sections of a config. */
interface Sections {
  model: Section;
  training: Section;
}

/** Keys that mean the same on latents. Any other key of `model` describes a model of the user's own. */
const NEUTRAL_KEYS =
  /^(name|inputShape|numClasses|labelDropout|cfgScale|numInferenceSteps|textEncoder|backbone\.(hiddenDims|dropout))$/;
const KEYS_OF_PIXELS = ['objective', 'allowOvershoot'];

let network: Promise<FeatureNetwork> | undefined;

function featureNetwork(): Promise<FeatureNetwork> {
  const named = process.env.LANGEVIN_FEATURES || undefined;
  network ??= downloading((options) => loadFeatureNetwork(named, options)).catch((error: unknown) => {
    if (!(error instanceof InputError)) throw error;
    throw new InputError(
      named
        ? `LANGEVIN_FEATURES names no feature network. ${error.message}`
        : `The feature network is out of reach. ${error.message} LANGEVIN_FEATURES may name a folder that has it.`,
    );
  });
  return network;
}

/** A network that the user has named must load. The usual one may be out of reach. */
async function hasFeatureNetwork(): Promise<boolean> {
  try {
    return Boolean(await featureNetwork());
  } catch (error) {
    if (process.env.LANGEVIN_FEATURES || !(error instanceof InputError)) throw error;
    announce(
      `Warning: the run goes without codes and alignment, even when it is resumed, and so draws vaguer pictures. ${error.message}`,
    );
    return false;
  }
}

function keyOfOwnModel({ model, training }: Sections): string | undefined {
  const { backbone, ...rest } = model;
  const keys = [...Object.keys(rest), ...Object.keys(Object(backbone)).map((key) => `backbone.${key}`)];
  return [
    ...keys.filter((key) => !NEUTRAL_KEYS.test(key)).map((key) => `model.${key}`),
    ...KEYS_OF_PIXELS.filter((key) => key in training).map((key) => `training.${key}`),
  ][0];
}

/** Whether a new run is to be one of photographs. A timed run says why. */
export async function choosesPriors(dataset: Dataset, given: Sections): Promise<boolean> {
  const { codec } = modelParts(given.model);
  // A plan has its codec written out, and is repeated as it is.
  if (codec.pretrained || given.training.minutes === undefined)
    return Boolean(codec.pretrained && !codec.encoder);
  const key = keyOfOwnModel(given);
  if (key) {
    announce(`Choice: no prior knowledge, since the config sets ${key}`);
    return false;
  }
  const autoencoder = await loadPhotoAutoencoder();
  const { suits, reason } = await suitability(dataset, autoencoder).finally(() => autoencoder.dispose());
  announce(`Choice: ${suits ? 'latents and prior knowledge' : 'pixels'}, since ${reason}`);
  return suits;
}

/** The config, with the settings for photographs wherever it is silent. */
export async function withPhotoSettings(dataset: Dataset, given: Sections): Promise<Sections> {
  const { minutes, augment } = given.training as { minutes?: number; augment?: { shift?: number } };
  const { model, trainer } = photoSettings(dataset, { features: await hasFeatureNetwork(), minutes });
  // The features to follow are those of the picture before it is shifted.
  return withDefaults(given, { model, training: augment?.shift ? {} : trainer });
}

/** The data as this model and objective learn from it. Most take it as it is. */
export async function dataWithPriors(
  model: DiffusionModel,
  dataset: Dataset,
  { objective, keepsMixture }: Pick<TrainingOptions, 'objective'> & { keepsMixture: boolean },
): Promise<Dataset> {
  const isPretrained = model.latentSpace?.config.pretrained;
  if (!isPretrained && !needsFeatures(model, objective)) return dataset;
  const features = needsFeatures(model, objective) ? await featureNetwork() : undefined;
  const autoencoder = await loadPhotoAutoencoder();
  return interruptible((signal) =>
    withProgress('describing pictures', (onProgress) =>
      withPriors(model, dataset, { autoencoder, features, objective, keepsMixture, signal, onProgress }),
    ),
  ).finally(() => autoencoder.dispose());
}
