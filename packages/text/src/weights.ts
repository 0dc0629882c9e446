import type { Parameter } from '@langevin/backbones';
import type { FrozenTensor } from '@langevin/backend/internal';
import { Module, withFrozen } from '@langevin/models';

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
