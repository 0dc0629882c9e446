import { activate, attention, embedding, joinChannels } from '@langevin/backend';
import { type ConditionConfig, InputError } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { type Layer, linear } from './layers.js';
import { initializers, type Scope } from './scope.js';
import type { Pass } from './weights.js';

export interface SinusoidOptions {
  cosineFirst?: boolean;
  frequencyShift?: number;
}

/** Cosines and sines of t·10000^(−k/(h − shift)) for k < h = width/2. An odd width ends with a zero. */
export function sinusoid(times: readonly number[], width: number, options: SinusoidOptions = {}): tf.Tensor {
  const { cosineFirst = true, frequencyShift = 0 } = options;
  const half = Math.floor(width / 2);
  const values = new Float32Array(times.length * width);
  for (let k = 0; k < half; k++) {
    const frequency = k === 0 ? 1 : 10000 ** (-k / (half - frequencyShift));
    for (const [sample, time] of times.entries()) {
      values[sample * width + k + (cosineFirst ? 0 : half)] = Math.cos(time * frequency);
      values[sample * width + k + (cosineFirst ? half : 0)] = Math.sin(time * frequency);
    }
  }
  return tf.tensor2d(values, [times.length, width]);
}

/** linear → SiLU → linear. */
export function embeddingMlp(scope: Scope, inputs: number, width: number): Layer<{ residual?: tf.Tensor }> {
  const first = linear(scope.child('linear_1'), inputs, width, { staysFloat: true });
  const second = linear(scope.child('linear_2'), width, width, { staysFloat: true });
  return (x, pass, extra) => second(activate(first(x, pass), 'silu'), pass, extra);
}

/** Looks up each sample's label, to add to the output of the MLP in `timeScope`. With no labels it declares and gives nothing. */
export function labelEmbedding(
  scope: Scope,
  numLabels: number,
  width: number,
  timeScope: Scope,
  lastLayer = 'linear_2',
): (pass: Pass) => tf.Tensor | undefined {
  if (numLabels === 0) return () => undefined;
  const table = scope.parameter('weight', [numLabels, width], initializers.normal(1));
  scope.annotate('weight', { labelBias: timeScope.nameOf(`${lastLayer}.bias`) });
  return (pass) => {
    if (!pass.labels)
      throw new InputError(`The network has ${numLabels} labels, but the pass was given none.`);
    return embedding(pass.weight(table), pass.labels);
  };
}

/**
 * Adds the embedding of the condition's vector to `rest`. With `flagsDropped` a dropped vector has its own, since zeros
 * may be a real one.
 */
export function vectorEmbedding(
  scope: Scope,
  length: number | undefined,
  width: number,
  flagsDropped = true,
): (pass: Pass, rest?: tf.Tensor) => tf.Tensor | undefined {
  if (!length) return (_, rest) => rest;
  const mlp = embeddingMlp(scope, length + Number(flagsDropped), width);
  return (pass, residual) => {
    const vector = pass.tensors?.vector as tf.Tensor;
    if (!flagsDropped) return mlp(vector, pass, { residual });
    const flags = Float32Array.from(pass.time, (_, sample) => Number(pass.dropped?.[sample] ?? false));
    return mlp(joinChannels(vector, tf.tensor(flags, [flags.length, 1])), pass, {
      residual,
    });
  };
}

/** Adds the embedding of the mean of the sequence's unmasked tokens to `rest`. */
function pooledEmbedding(
  scope: Scope,
  tokenWidth: number | undefined,
  width: number,
): (pass: Pass, rest?: tf.Tensor) => tf.Tensor {
  if (!tokenWidth) throw new InputError('backbone.pooledSequence has no effect without condition.sequence.');
  const mlp = embeddingMlp(scope, tokenWidth, width);
  scope.child('linear_1').annotate('weight', { readsTokens: true });
  return (pass, residual) => {
    const { sequence, mask } = pass.tensors as Record<'sequence' | 'mask', tf.Tensor>;
    // A query of zeros weighs all tokens alike.
    const mean = attention(tf.fill([pass.time.length, 1, tokenWidth], 0), sequence, sequence, 1, { mask });
    return mlp(tf.reshape(mean, [-1, tokenWidth]), pass, { residual });
  };
}

/** The sum of the embeddings of the time, the label and the condition's vector, as [batch, width]. */
export function conditioning(
  scope: Scope,
  options: SinusoidOptions & {
    width: number;
    numLabels: number;
    condition?: ConditionConfig;
    sinusoidWidth?: number;
    /** Adds that of the mean of the condition's sequence. */
    pooledSequence?: boolean;
    /** Of the condition called `guidance`, which is then added to the time's sinusoid. */
    guidanceWidth?: number;
    /** `false` embeds the vector alone, without a flag for the samples whose conditions are dropped. */
    flagsDropped?: boolean;
  },
): (pass: Pass) => tf.Tensor {
  const { width, numLabels, sinusoidWidth = width } = options;
  const timeScope = scope.child('time_embedding');
  const time = embeddingMlp(timeScope, sinusoidWidth, width);
  const label = labelEmbedding(scope.child('class_embedding'), numLabels, width, timeScope);
  const vector = vectorEmbedding(
    scope.child('add_embedding'),
    options.condition?.vector,
    width,
    options.flagsDropped,
  );
  const pooled = options.pooledSequence
    ? pooledEmbedding(scope.child('sequence_embedding'), options.condition?.sequence, width)
    : undefined;
  const guidance = options.guidanceWidth
    ? linear(timeScope.child('cond_proj'), options.guidanceWidth, sinusoidWidth, {
        staysFloat: true,
        withoutBias: true,
      })
    : undefined;
  return (pass) => {
    const waves = sinusoid(pass.time, sinusoidWidth, options);
    const scale = pass.tensors?.guidance;
    const rest = vector(pass, label(pass));
    return time((scale && guidance?.(scale, pass, { residual: waves })) ?? waves, pass, {
      residual: pooled?.(pass, rest) ?? rest,
    });
  };
}
