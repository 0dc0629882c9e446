import type { Pass, Scope } from '@langevin/backbones';
import type { RotaryTable } from '@langevin/backend';
import type { Json } from '@langevin/hub';
import type { Tensor } from '@tensorflow/tfjs-core';

/** What the layers of one run share. */
export type Context = {
  /** [texts, tokens], with 0 for padding. */
  readonly mask: Tensor;
  /** [1, heads, queries, keys], to add to the scores of every layer. */
  readonly bias?: Tensor;
  readonly angles?: Pick<RotaryTable, 'cos' | 'sin'>;
};

/** Each runs in a scope of its own, so that a widened weight does not outlive its layer. */
export type Stage = (x: Tensor, pass: Pass, context: Context) => Tensor;

/** An encoder, from the rows of its token table onwards. */
export interface Network {
  /** All that shapes the computation and that the weights do not show. It is part of the fingerprint. */
  readonly settings: readonly (string | number)[];
  readonly tokenTable: { name: string; shape: [vocabulary: number, width: number] };
  readonly maxTokens: number;
  /** Whether padding rows are always computed like any other. If not, they are zero unless a model attends to them. */
  readonly keepsPadding: boolean;
  /** What tells the layers where each token is. */
  positions?(tokens: number, pass: Pass): Omit<Context, 'mask'>;
  /** Its result is hidden state 0, and that of layer k is hidden state k. */
  readonly embed?: Stage;
  readonly layers: readonly Stage[];
  readonly finalNorm?: Stage;
  /** CLIP's last hidden state is from before the final norm, and its pooled output is that of one token. */
  readonly clip?: { pooledAt(ids: readonly number[]): number };
}

/** Declares the parameters under transformers' names. `file` stands for the config in errors. */
export type Architecture = (scope: Scope, config: Json, file: string) => Network;
