// Joins a model and its data to the prior knowledge that the model's config asks for.
import { permutation, randomKey, yieldToEventLoop } from '@langevin/backend';
import { fields, InputError, parseOptions, section, type TrainingOptions, warn } from '@langevin/config';
import type { Dataset, Samples } from '@langevin/data';
import { Autoencoder, type DiffusionModel, expectModel, type Module } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import * as z from 'zod';
import { type Coder, fitCodes, storedCoder } from './codes.js';
import { describe } from './describe.js';
import { SMALLEST_CLUSTER } from './mixture.js';
import { GROUP, remembering } from './picture-cache.js';
import type { FeatureNetwork } from './resnet.js';

export interface PriorOptions {
  /** For a new model whose codec is `pretrained`. The caller still owns it. */
  autoencoder?: Autoencoder;
  /** For a `code` condition and for the `alignment` objective. It must outlive the dataset. */
  features?: FeatureNetwork;
  /** The trainer's. With `alignment`, the data gets the features to follow. */
  objective?: TrainingOptions['objective'];
  /** Keeps the mixture that the model draws its codes from, as a resumed run does. */
  keepsMixture?: boolean;
  /** Stops the call, which rejects with the signal's reason. */
  signal?: AbortSignal;
  /** Is called as pictures are described, before the mixture is fitted. */
  onProgress?: (progress: { step: number; steps: number }) => void;
}

const schema = section({
  autoencoder: z.instanceof(Autoencoder).optional(),
  features: fields.objectWith<FeatureNetwork>('maps', 'a network, as from loadFeatureNetwork').optional(),
  objective: z.looseObject({ type: z.string(), width: fields.count.default(64) }).optional(),
  keepsMixture: z.boolean().default(false),
  signal: fields.signal,
  onProgress: fields.callback<NonNullable<PriorOptions['onProgress']>>(),
});

const PICTURES_A_COMPONENT = 64;
/** For a network that shows no middle to match. */
const USUAL_GRID = [8, 8];

/** The name and the weights of the model's `code` condition. */
function codeOf({ config, modules }: DiffusionModel): { name: string; module: Module } | undefined {
  const name = Object.keys(config.conditions).find((each) => config.conditions[each].type === 'code');
  const module = modules.find((each) => each.name === `conditions.${name}`);
  return name && module ? { name, module } : undefined;
}

/** Whether `withPriors` needs `features` for this model and objective. */
export const needsFeatures = (model: DiffusionModel, objective?: { type: string }): boolean =>
  codeOf(model) !== undefined || objective?.type === 'alignment';

function loadAutoencoder({ latentSpace }: DiffusionModel, source: Autoencoder | undefined): void {
  if (!latentSpace?.config.pretrained || latentSpace.measuredScale !== undefined) return;
  if (!source) throw new InputError('A new model needs `autoencoder`, as from loadPhotoAutoencoder.');
  const { module } = latentSpace.autoencoder;
  const [needed, given] = [module, source.module].map(({ parameters }) =>
    JSON.stringify(parameters.map(({ name, shape }) => [name, shape])),
  );
  if (needed !== given)
    throw new InputError(
      'model.codec is `pretrained`, but has other layers than that autoencoder. Remove its other keys.',
    );
  module.setWeights(source.module.samplingWeights.flat);
  latentSpace.measuredScale = 1;
}

function stacked(rows: readonly Float32Array[]): Float32Array {
  const values = new Float32Array(rows.length * (rows[0]?.length ?? 0));
  for (const [index, row] of rows.entries()) values.set(row, index * row.length);
  return values;
}

/**
 * Gives a new model its autoencoder, and fits the mixture of its codes to the data. Returns the data with each
 * picture's latents, code and features, which only this model can use.
 */
export async function withPriors(
  model: DiffusionModel,
  dataset: Dataset,
  options: PriorOptions = {},
): Promise<Dataset> {
  expectModel('withPriors', model);
  const { autoencoder, features, objective, keepsMixture, signal, onProgress } = parseOptions(
    schema,
    options,
  );
  if (String(dataset?.shape) !== String(model.config.inputShape))
    throw new InputError(
      `withPriors needs data of the model's shape, [${model.config.inputShape.join(', ')}].`,
    );
  const network = needsFeatures(model, objective) ? features : undefined;
  if (needsFeatures(model, objective) && !network)
    throw new InputError('Codes and alignment need `features`, as from loadFeatureNetwork.');
  loadAutoencoder(model, autoencoder);
  const [code, aligns] = [codeOf(model), objective?.type === 'alignment'];
  const encodes = model.latentSpace?.isTrained;
  const mapShape = [...(model.middleShape?.slice(0, 2) ?? USUAL_GRID), objective?.width ?? 1];
  const { entriesOf, clear } = remembering(dataset.shape, (images) => ({
    ...(encodes && { latents: model.encode(images), mirrored: model.encode(tf.reverse(images, 2)) }),
    ...(network && describe(network, images, mapShape)),
  }));

  if (code && !keepsMixture && dataset.size < SMALLEST_CLUSTER) {
    const cause = `The statistics of under ${SMALLEST_CLUSTER} pictures would tell too much of each, and the data has ${dataset.size}.`;
    if (!(await storedCoder(code.module)))
      throw new InputError(`${cause} Remove model.conditions.${code.name}.`);
    warn(`${cause} So the model goes on drawing the codes of its earlier data.`);
  } else if (code && !keepsMixture) {
    const most = PICTURES_A_COMPONENT * Number(model.config.conditions[code.name].components);
    const chosen = [...permutation(randomKey(0), dataset.size).subarray(0, most)];
    const pictures: { summary: Float32Array; label?: number }[] = [];
    while (pictures.length < chosen.length) {
      await yieldToEventLoop(signal);
      const indices = chosen.slice(pictures.length, pictures.length + GROUP);
      const { values, labels } = await dataset.read(indices);
      const entries = await entriesOf(indices, values);
      pictures.push(...entries.map(({ summary }, row) => ({ summary, label: labels?.[row] })));
      onProgress?.({ step: pictures.length, steps: chosen.length });
    }
    await fitCodes(code.module, pictures, () => yieldToEventLoop(signal));
  }
  const coder = code && ((await storedCoder(code.module)) as Coder);
  const codeShape = code && [Number(model.config.conditions[code.name].length)];
  const added = { ...(code && { [code.name]: codeShape }), ...(aligns && { features: mapShape }) };

  return {
    ...dataset,
    ...(network && { condition: { ...dataset.condition, ...added } }),
    async read(indices, keys): Promise<Samples> {
      const samples = await dataset.read(indices, keys);
      const entries = await entriesOf(indices, samples.values);
      const part = (name: string): Float32Array => stacked(entries.map((entry) => entry[name]));
      const batchOf = (shape: readonly number[] = []): number[] => [indices.length, ...shape];
      const codes = coder && stacked(entries.map(({ summary }) => coder(summary)));
      return {
        ...samples,
        ...(encodes && {
          latents: { values: part('latents'), mirrored: part('mirrored'), shape: batchOf(model.latentShape) },
        }),
        ...(network && {
          condition: {
            ...samples.condition,
            ...(code && codes && { [code.name]: { values: codes, shape: batchOf(codeShape) } }),
            ...(aligns && { features: { values: part('map'), shape: batchOf(mapShape) } }),
          },
        }),
      };
    },
    dispose() {
      clear();
      dataset.dispose();
    },
  };
}
