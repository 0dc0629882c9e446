import type { Parameter } from '@langevin/backbones';
import { InputError } from '@langevin/config';
import { warn } from '@langevin/config/internal';
import { type AnyModelOptions, createModel } from './create-model.js';
import type { DiffusionModel } from './model.js';

/** The tables of label embeddings, each with the bias that its rows are added to. */
const LABEL_TABLES = [
  ['class_embedding.weight', 'time_embedding.linear_2.bias'],
  ['class_embedder.embedding_table.weight', 'timestep_embedder.linear_2.bias'],
];

/**
 * A new model that starts from the sampling weights of `source`, with `changes` to its config. Under other
 * classes, a class of the same name keeps its embedding and a new one starts as the null class.
 */
export async function copyModel(
  source: DiffusionModel,
  changes: object = {},
  classNames = source.classNames,
): Promise<DiffusionModel> {
  const saved = new Map<string, { shape: readonly number[]; values: Float32Array }>();
  for (const { name: module, parameters, samplingWeights } of source.modules) {
    const flat = await samplingWeights.flat.data<'float32'>();
    for (const { name, shape, offset, size } of parameters)
      saved.set(`${module}/${name}`, { shape, values: flat.subarray(offset, offset + size) });
  }
  const config = { ...source.config, ...changes };
  const unsupported = config.diffusersScheduler?.unsupportedClass;
  if (unsupported && config.sampler === undefined) {
    config.sampler = 'ddim';
    warn(`Langevin has no ${unsupported}, so the new model samples with DDIM by default.`);
  }
  const unused = new Set(saved.keys());
  const row = (table: string, label: number | undefined, width: number): Float32Array | undefined =>
    label === undefined ? undefined : saved.get(table)?.values.subarray(label * width, (label + 1) * width);

  const oldLabel = (label: number): number | undefined => {
    if (label === config.numClasses) return source.nullLabel;
    const named = classNames && source.classNames?.indexOf(classNames[label]);
    if (named !== undefined) return named >= 0 ? named : source.nullLabel;
    return config.numClasses === source.numClasses ? label : source.nullLabel;
  };

  const weights = (module: string, { name, shape, size }: Parameter): Float32Array => {
    const key = `${module}/${name}`;
    unused.delete(key);
    if (
      LABEL_TABLES.some(([table]) => name.endsWith(table)) &&
      (saved.get(key)?.shape[1] ?? shape[1]) === shape[1]
    ) {
      const values = new Float32Array(size);
      for (let label = 0; label < shape[0]; label++)
        values.set(row(key, oldLabel(label), shape[1]) ?? [], label * shape[1]);
      return values;
    }
    const stored = saved.get(key);
    if (!stored || String(stored.shape) !== String(shape)) {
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

  const model = createModel(config as AnyModelOptions, {
    classNames: config.numClasses > 0 ? classNames : undefined,
    weights,
  });
  const surplus = [...unused].find((key) => !LABEL_TABLES.some(([table]) => key.endsWith(table)));
  if (surplus) {
    model.dispose();
    throw new InputError(`The model to start from has "${surplus}", which the config leaves out.`);
  }
  model.measurements = source.measurements;
  if (String(model.classNames) === String(source.classNames)) model.classSynonyms = source.classSynonyms;
  return model;
}
