import type { Pass, Scope } from '@langevin/backbones';
import type { Json } from '@langevin/hub';
import type { Tensor } from '@tensorflow/tfjs-core';

/** What the layers of one run share. */
export interface Context {
  /** [texts, tokens], with 0 for padding. */
  readonly mask: Tensor;
  /** What the network's `scoreBias` gave. */
  readonly bias?: Tensor;
}

export type Stage = (x: Tensor, pass: Pass, context: Context) => Tensor;

/** An encoder, from the rows of its token table onwards. */
export interface Network {
  /** All that shapes the computation and that the weights do not show. It is part of the fingerprint. */
  readonly settings: readonly (string | number)[];
  readonly tokenTable: { name: string; shape: [vocabulary: number, width: number] };
  readonly maxTokens: number;
  /** Whether padding rows are computed like any other. If not, they are zero. */
  readonly keepsPadding: boolean;
  /** [1, heads, queries, keys], to add to the scores of every layer. */
  scoreBias?(tokens: number, pass: Pass): Tensor;
  /** Each runs in a scope of its own, so that a widened weight does not outlive its layer. */
  readonly stages: readonly Stage[];
}

/** Declares the parameters under transformers' names. `file` stands for the config in errors. */
export type Architecture = (scope: Scope, config: Json, file: string) => Network;
