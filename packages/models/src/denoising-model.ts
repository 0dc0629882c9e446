import type { Conditioning, ConditionTensors, Weights } from '@langevin/backbones';
import type { ModelConfig } from '@langevin/config';
import type { GuidanceContext } from '@langevin/guidance';
import type { Denoised } from '@langevin/samplers';
import type { Level, Schedule } from '@langevin/schedules';
import type { Tensor } from '@tensorflow/tfjs-core';
import type { PackedPart } from './checkpoint/packed-part.js';
import type { BuiltCodec } from './codecs/codec.js';
import type { LatentSpace } from './codecs/latent-space.js';
import type { Conditions } from './conditioners/conditions.js';
import type { Label, Labels } from './conditioners/labels.js';
import type { Times } from './process/levels.js';
import type { Module } from './weights/module.js';

/** What sampling needs of a `DiffusionModel`, whose own methods call it. The class says what each member is. */
export interface DenoisingModel {
  readonly config: ModelConfig;
  readonly schedule: Schedule;
  readonly codec: BuiltCodec;
  readonly conditions: Conditions;
  readonly latentShape: readonly number[];
  readonly latentSpace: LatentSpace | undefined;
  readonly network: Module;
  readonly backbone: ModelConfig['backbone'];
  readonly safetyChecker: PackedPart | undefined;
  readonly defaultSampler: string;
  readonly numClasses: number;
  readonly nullLabel: number | undefined;
  readonly takesPrompts: boolean;
  conditioning(
    labels: Label | readonly Label[] | undefined,
    tensors: ConditionTensors | null | undefined,
    isRequest?: boolean,
  ): Conditioning;
  guidanceContext(conditioning: Conditioning): GuidanceContext;
  denoiser(
    weights?: Weights,
  ): (x: Tensor, level: Level, labels?: readonly number[], conditioning?: Conditioning) => Denoised;
  denoise(x: Tensor, t: Times, labels?: Labels, condition?: ConditionTensors | null): Denoised;
  interpret(x: Tensor, levels: readonly Level[], output: Tensor): Denoised;
  encode(samples: Tensor): Tensor;
  decode(latents: Tensor): Tensor;
  latentShapeFor(shape: readonly number[]): readonly number[];
}
