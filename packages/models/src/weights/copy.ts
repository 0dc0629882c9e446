import type { Parameter } from '@langevin/backbones';
import { type FrozenTensor, readOnHost } from '@langevin/backend/internal';
import { type AnyModelOptions, InputError, type ModelConfig, modelParts } from '@langevin/config';
import { isSameEncoder } from '../conditioners/text-encoder.js';
import { expectModel } from '../expect-model.js';
import { createModel } from '../families/create-model.js';
import type { DiffusionModel } from '../model.js';
import { withFrozen } from './module.js';
import { withMoreInputs } from './more-inputs.js';

/** The config of `source` with `changes`. A new `type` brings its own sampler, but cannot change what has been learnt. */
function changedConfig(
  { config }: DiffusionModel,
  changes: Partial<AnyModelOptions>,
): AnyModelOptions & { numClasses: number } {
  if ((changes.type ?? config.type) === config.type) return { ...config, ...changes } as ModelConfig;
  const { type: needed } = modelParts({ type: changes.type }).process;
  if (needed !== config.process.type && (changes.process ?? config.process).type === config.process.type)
    throw new InputError(
      `model.type is "${changes.type}", but the model to start from has the process "${config.process.type}". Remove it, or change model.process too.`,
    );
  return { ...config, sampler: undefined, ...changes } as ModelConfig;
}

const hasImage = ({ conditions }: Pick<ModelConfig, 'conditions'>): boolean =>
  Object.values(conditions).some(({ type }) => type === 'image' || type === 'mask');

/**
 * A new model that starts from the sampling weights of `source`, with `changes` to its config. Under other
 * classes, a class of the same name keeps its embedding and a new one starts as the null class. Adapters are
 * merged, and everything is trainable. With `frozen`, only the embeddings of new classes are, and the tensors that
 * `source` holds frozen are shared. The input channels of a new condition image start at zero, and always train.
 */
export async function copyModel(
  source: DiffusionModel,
  changes: object = {},
  classNames = source?.classNames,
  { frozen = false }: { frozen?: boolean } = {},
): Promise<DiffusionModel> {
  expectModel('copyModel', source);
  const config = changedConfig(source, changes);
  const gainsImage = hasImage(modelParts(config)) && !hasImage(source.config);
  /** For each bias that the rows of a table of labels are added to, that table. */
  const tables = new Map(
    source.modules.flatMap(({ name: module, parameters }) =>
      parameters.flatMap(({ name, labelBias }) =>
        labelBias ? [[`${module}/${labelBias}`, `${module}/${name}`]] : [],
      ),
    ),
  );
  const saved = new Map<string, { shape: readonly number[]; values: Float32Array }>();
  const shared = new Map<string, FrozenTensor>();
  // Handles of our own, so that all tensors are from one moment even if training goes on.
  const sets = source.modules.map(({ samplingWeights }) => samplingWeights.clone());
  try {
    for (const [index, { name: module, parameters }] of source.modules.entries()) {
      for (const { name, shape, labelBias } of parameters) {
        const dependsOnClasses = labelBias || tables.has(`${module}/${name}`);
        const tensor = frozen && !dependsOnClasses && sets[index].shareable(name);
        // Any layer may turn out to need more inputs, and a stored one can be read then.
        if (tensor && (tensor.stored || !gainsImage)) shared.set(`${module}/${name}`, tensor);
        else saved.set(`${module}/${name}`, { shape, values: await sets[index].read(name) });
      }
    }
  } finally {
    for (const weights of sets) weights.dispose();
  }
  const unused = new Set([...saved.keys(), ...shared.keys()]);
  const row = (table: string, label: number | undefined, width: number): Float32Array | undefined =>
    label === undefined ? undefined : saved.get(table)?.values.subarray(label * width, (label + 1) * width);

  const oldLabel = (label: number): number | undefined => {
    if (label === config.numClasses) return source.nullLabel;
    const named = classNames && source.classNames?.indexOf(classNames[label]);
    if (named !== undefined) return named >= 0 ? named : source.nullLabel;
    return config.numClasses === source.numClasses ? label : source.nullLabel;
  };

  const widened = (module: string, { name, shape, inputPixels }: Parameter): Float32Array | undefined => {
    if (!gainsImage) return undefined;
    const own = shared.get(`${module}/${name}`)?.stored;
    const isOther = own && String(own.shape) !== String(shape);
    const stored = isOther ? { shape: own.shape, values: readOnHost(own) } : saved.get(`${module}/${name}`);
    return stored ? withMoreInputs(stored, shape, inputPixels) : undefined;
  };

  const weights = (module: string, parameter: Parameter): Float32Array => {
    const { name, shape, size, labelBias } = parameter;
    const key = `${module}/${name}`;
    unused.delete(key);
    if (labelBias && (saved.get(key)?.shape[1] ?? shape[1]) === shape[1]) {
      const values = new Float32Array(size);
      for (let label = 0; label < shape[0]; label++)
        values.set(row(key, oldLabel(label), shape[1]) ?? [], label * shape[1]);
      return values;
    }
    const wider = widened(module, parameter);
    if (wider) return wider;
    const stored = saved.get(key) ?? shared.get(key);
    if (!stored || !('values' in stored) || String(stored.shape) !== String(shape)) {
      throw new InputError(
        `The config needs "${name}" as [${shape.join(', ')}], but the model to start from has ${stored ? `[${stored.shape.join(', ')}]` : 'none'}.`,
      );
    }
    // A model that loses its classes keeps the null class's row, if the table has one, in the bias.
    const table = config.numClasses === 0 && tables.get(key);
    const offset = table && row(table, source.nullLabel, size);
    return offset ? stored.values.map((value, index) => value + (offset[index] ?? 0)) : stored.values;
  };

  const hasNewClass = Array.from({ length: config.numClasses }, (_, label) => oldLabel(label)).includes(
    source.nullLabel,
  );
  const gainsNullClass = config.numClasses > 0 && config.labelDropout !== 0 && source.nullLabel === undefined;
  const freezing = (module: string, parameter: Parameter): FrozenTensor | true | undefined => {
    const { name, shape, labelBias } = parameter;
    if (labelBias) return hasNewClass || gainsNullClass ? undefined : true;
    if (widened(module, parameter)) return undefined;
    const tensor = shared.get(`${module}/${name}`);
    if (String(tensor?.shape) !== String(shape)) return true;
    unused.delete(`${module}/${name}`);
    return tensor;
  };

  const model = createModel(config, {
    classNames: config.numClasses > 0 ? classNames : undefined,
    weights: frozen ? withFrozen(weights, freezing) : weights,
  });
  const surplus = [...unused].find((key) => ![...tables.values()].includes(key));
  if (surplus) {
    model.dispose();
    throw new InputError(`The model to start from has "${surplus}", which the config leaves out.`);
  }
  model.measurements = source.measurements;
  model.safetyChecker = source.safetyChecker;
  for (const { name, config: had, encoder, packed } of source.conditions.texts) {
    // Until they are saved, a pipeline's encoders have no fingerprints to tell them apart.
    const readers = model.conditions.texts.filter(
      (reader) => isSameEncoder(had, reader.config) && (had.fingerprint || reader.name === name),
    );
    for (const reader of readers) {
      reader.packed = packed;
      if (encoder) model.useTextEncoder(encoder, reader.name);
    }
  }
  if (String(model.classNames) === String(source.classNames)) model.classSynonyms = source.classSynonyms;
  return model;
}
