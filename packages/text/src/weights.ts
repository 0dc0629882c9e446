import type { Parameter } from '@langevin/backbones';
import { yieldToEventLoop } from '@langevin/backend';
import type { FrozenTensor } from '@langevin/backend/internal';
import { frozenFrom, type StoredValues, type WeightFiles } from '@langevin/hub';
import { Module, withFrozen } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import { checksumOf } from './fingerprint.js';
import type { Network } from './networks/network.js';

/** Without the prefix of a model around the encoder, and with older or tied names replaced. */
export const plainName = (name: string): string =>
  name
    .replace(/^(text_model|bert)\./, '')
    .replace(/LayerNorm\.gamma$/, 'LayerNorm.weight')
    .replace(/LayerNorm\.beta$/, 'LayerNorm.bias')
    .replace(/^encoder\.embed_tokens\./, 'shared.');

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

/** Reads the encoder's tensors one at a time, and passes over any others. */
export async function readWeights(
  files: WeightFiles,
  declared: readonly Parameter[],
  table: Network['tokenTable'],
  signal?: AbortSignal,
): Promise<{ module: Module; tokenTable: StoredValues; checksums: Map<string, number> }> {
  const parameters = declared.map((parameter) => ({ ...parameter, isTable: !parameter.isAdaptable }));
  files.check([{ ...table, isTable: true }, ...parameters], { isPart: true });
  const checksums = new Map<string, number>();
  const read = async (tensor: Pick<Parameter, 'name' | 'shape'>): Promise<StoredValues> => {
    await yieldToEventLoop(signal);
    const values = files.stored(tensor);
    checksums.set(tensor.name, checksumOf(values));
    return values;
  };
  const tokenTable = await read(table);
  const frozen = new Map<string, FrozenTensor>();
  try {
    for (const parameter of parameters) {
      const values = await read(parameter);
      tf.tidy(() => {
        const tensor = frozenFrom(parameter, values);
        tensor.retain();
        frozen.set(parameter.name, tensor);
      });
    }
    return { module: frozenModule(declared, (name) => frozen.get(name)), tokenTable, checksums };
  } finally {
    for (const tensor of frozen.values()) tensor.release();
  }
}
