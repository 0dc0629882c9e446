import type { Parameter } from '@langevin/backbones';
import { yieldToEventLoop } from '@langevin/backend';
import { FrozenTensor } from '@langevin/backend/internal';
import { InputError } from '@langevin/config';
import { Module, withFrozen } from '@langevin/models/internal';
import type { StoredTensor } from '@langevin/models/safetensors';
import * as tf from '@tensorflow/tfjs-core';
import { checksumOf } from './fingerprint.js';
import type { Network } from './network.js';
import { areFinite, readValues, type StoredValues } from './stored-values.js';

/** Without the prefix of a model around the encoder, and with older or tied names replaced. */
const plainName = (name: string): string =>
  name
    .replace(/^(text_model|bert)\./, '')
    .replace(/LayerNorm\.gamma$/, 'LayerNorm.weight')
    .replace(/LayerNorm\.beta$/, 'LayerNorm.bias')
    .replace(/^encoder\.embed_tokens\./, 'shared.');

/** PyTorch keeps a linear layer as [out, in], and a table as we do. */
const torchShape = ({ shape, isAdaptable }: Parameter): readonly number[] =>
  isAdaptable ? [shape[1], shape[0]] : shape;

const listed = (names: readonly string[]): string =>
  `${names.slice(0, 8).join(', ')}${names.length > 8 ? ` and ${names.length - 8} more` : ''}`;

function expectTensors(
  stored: ReadonlyMap<string, StoredTensor>,
  needed: readonly { name: string; shape: readonly number[] }[],
  where: string,
): void {
  const faults = Object.entries({
    Missing: needed.filter(({ name }) => !stored.has(name)).map(({ name }) => name),
    Misshapen: needed.flatMap(({ name, shape }) => {
      const found = stored.get(name)?.shape ?? shape;
      return String(found) === String(shape)
        ? []
        : `${name} is [${found.join(', ')}] and not [${shape.join(', ')}]`;
    }),
  }).flatMap(([kind, names]) => (names.length > 0 ? `${kind}: ${listed(names)}.` : []));
  if (faults.length > 0)
    throw new InputError(`The weights in ${where} do not fit their config. ${faults.join(' ')}`);
}

/** A module that retains the tensors that `frozenOf` gives, and has nothing to train. */
export const frozenModule = (
  parameters: readonly Parameter[],
  frozenOf: (name: string) => FrozenTensor | undefined,
): Module =>
  new Module('text_encoder', parameters, {
    weights: withFrozen(
      () => new Float32Array(),
      (_, { name }) => frozenOf(name),
    ),
  });

/** On the device and in our layout. Call it inside `tf.tidy`. */
function retained(parameter: Parameter, { dtype, values }: StoredValues): FrozenTensor {
  const shape = [...torchShape(parameter)];
  const theirs = new FrozenTensor(
    dtype === 'float32' ? tf.tensor(values, shape) : { shape, halves: values },
    dtype,
  );
  theirs.retain();
  try {
    const ours = parameter.isAdaptable ? new FrozenTensor(tf.transpose(theirs.read()), dtype) : theirs;
    ours.retain();
    return ours;
  } finally {
    theirs.release();
  }
}

/** Reads the encoder's tensors one at a time, and passes over any others. */
export async function readWeights(
  entries: readonly [string, StoredTensor][],
  parameters: readonly Parameter[],
  table: Network['tokenTable'],
  { where, signal }: { where: string; signal?: AbortSignal },
): Promise<{ module: Module; tokenTable: StoredValues; checksums: Map<string, number> }> {
  const stored = new Map(entries.map(([name, tensor]) => [plainName(name), tensor]));
  expectTensors(
    stored,
    [table, ...parameters.map((each) => ({ name: each.name, shape: torchShape(each) }))],
    where,
  );
  const checksums = new Map<string, number>();
  const read = async (name: string): Promise<StoredValues> => {
    await yieldToEventLoop(signal);
    const values = readValues(stored.get(name) as StoredTensor);
    if (!areFinite(values)) throw new InputError(`The tensor ${name} in ${where} is not all finite.`);
    checksums.set(name, checksumOf(values));
    return values;
  };
  const tokenTable = await read(table.name);
  const frozen = new Map<string, FrozenTensor>();
  try {
    for (const parameter of parameters) {
      const values = await read(parameter.name);
      tf.tidy(() => void frozen.set(parameter.name, retained(parameter, values)));
    }
    return { module: frozenModule(parameters, (name) => frozen.get(name)), tokenTable, checksums };
  } finally {
    for (const tensor of frozen.values()) tensor.release();
  }
}
