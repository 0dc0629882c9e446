import type { Parameter } from '@langevin/backbones';
import type { FrozenTensor } from '@langevin/backend/internal';
import { InputError } from '@langevin/config';
import { isSameEncoder } from '../conditioners/text-encoder.js';
import { type AnyModelOptions, createModel } from '../create-model.js';
import { expectModel } from '../expect-model.js';
import type { DiffusionModel } from '../model.js';
import { withMoreInputs } from '../more-inputs.js';
import { withFrozen } from './module.js';

/** The tables of label embeddings, each with the bias that its rows are added to. */
const LABEL_TABLES = [
  ['class_embedding.weight', 'time_embedding.linear_2.bias'],
  ['class_embedder.embedding_table.weight', 'timestep_embedder.linear_2.bias'],
];

const isTable = (name: string): boolean => LABEL_TABLES.some(([table]) => name.endsWith(table));
const dependsOnClasses = (name: string): boolean => LABEL_TABLES.flat().some((end) => name.endsWith(end));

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
  const config = { ...source.config, ...changes };
  const gainsImage = config.condition?.image && !source.config.condition?.image;
  const saved = new Map<string, { shape: readonly number[]; values: Float32Array }>();
  const shared = new Map<string, FrozenTensor>();
  // Handles of our own, so that all tensors are from one moment even if training goes on.
  const sets = source.modules.map(({ samplingWeights }) => samplingWeights.clone());
  try {
    for (const [index, { name: module, parameters }] of source.modules.entries()) {
      for (const { name, shape } of parameters) {
        const tensor = frozen && !gainsImage && !dependsOnClasses(name) && sets[index].shareable(name);
        if (tensor) shared.set(`${module}/${name}`, tensor);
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

  const widened = (key: string, shape: readonly number[]): Float32Array | undefined => {
    const stored = gainsImage && saved.get(key);
    const patchSize = key === 'network/conv_in.weight' ? Number(source.backbone.patchSize ?? 1) : 1;
    return stored ? withMoreInputs(stored, shape, patchSize ** 2) : undefined;
  };

  const weights = (module: string, { name, shape, size }: Parameter): Float32Array => {
    const key = `${module}/${name}`;
    unused.delete(key);
    if (isTable(name) && (saved.get(key)?.shape[1] ?? shape[1]) === shape[1]) {
      const values = new Float32Array(size);
      for (let label = 0; label < shape[0]; label++)
        values.set(row(key, oldLabel(label), shape[1]) ?? [], label * shape[1]);
      return values;
    }
    const wider = widened(key, shape);
    if (wider) return wider;
    const stored = saved.get(key) ?? shared.get(key);
    if (!stored || !('values' in stored) || String(stored.shape) !== String(shape)) {
      throw new InputError(
        `The config needs "${name}" as [${shape.join(', ')}], but the model to start from has ${stored ? `[${stored.shape.join(', ')}]` : 'none'}.`,
      );
    }
    // A model that loses its classes keeps the null class's embedding, in the bias.
    const [table, bias] =
      LABEL_TABLES.find(([, suffix]) => config.numClasses === 0 && name.endsWith(suffix)) ?? [];
    const offset = table && row(key.replace(bias as string, table), source.nullLabel, size);
    return offset ? stored.values.map((value, index) => value + offset[index]) : stored.values;
  };

  const hasNewClass = Array.from({ length: config.numClasses }, (_, label) => oldLabel(label)).includes(
    source.nullLabel,
  );
  const gainsNullClass = config.numClasses > 0 && config.labelDropout !== 0 && source.nullLabel === undefined;
  const freezing = (module: string, { name, shape }: Parameter): FrozenTensor | 'float32' | undefined => {
    if (isTable(name)) return hasNewClass || gainsNullClass ? undefined : 'float32';
    if (widened(`${module}/${name}`, shape)) return undefined;
    const tensor = shared.get(`${module}/${name}`);
    if (String(tensor?.shape) !== String(shape)) return 'float32';
    unused.delete(`${module}/${name}`);
    return tensor;
  };

  const model = createModel(config as AnyModelOptions, {
    classNames: config.numClasses > 0 ? classNames : undefined,
    weights: frozen ? withFrozen(weights, freezing) : weights,
  });
  const surplus = [...unused].find((key) => !isTable(key));
  if (surplus) {
    model.dispose();
    throw new InputError(`The model to start from has "${surplus}", which the config leaves out.`);
  }
  model.measurements = source.measurements;
  model.safetyChecker = source.safetyChecker;
  const [had, needs] = [source.config.textEncoder, model.config.textEncoder];
  if (had && needs && isSameEncoder(had, needs)) {
    model.packedTextEncoder = source.packedTextEncoder;
    if (source.textEncoder) model.useTextEncoder(source.textEncoder);
  }
  if (String(model.classNames) === String(source.classNames)) model.classSynonyms = source.classSynonyms;
  return model;
}
