// ResNet-18 (He et al. 2016), frozen, from a folder of timm's.
import { activate, averagePool, conv2d } from '@langevin/backend';
import { expectOptions } from '@langevin/config';
import { type Folder, type LoadOptions, WeightFiles } from '@langevin/hub';
import * as tf from '@tensorflow/tfjs-core';

/** A pretrained network that describes pictures. */
export interface FeatureNetwork {
  readonly name: string;
  /**
   * The first `count` of five feature maps, each half the size of the one before. Call it inside `tf.tidy`.
   * With `isSmooth` it pools by the mean, which passes a gradient to every pixel.
   */
  maps(images: tf.Tensor, count?: number, isSmooth?: boolean): tf.Tensor[];
  dispose(): void;
}

/** Of the five maps. */
export const FEATURE_WIDTHS = [64, 64, 128, 256, 512];

/** ImageNet's, for values in [0, 1]. */
const MEANS = [0.485, 0.456, 0.406];
const DEVIATIONS = [0.229, 0.224, 0.225];
const NORM_EPSILON = 1e-5;

interface FoldedConv {
  values: Float32Array;
  shape: number[];
  bias: Float32Array;
}

/** A convolution with the batch norm that follows it folded into its weight and bias. */
function readFolded(files: WeightFiles, conv: string, norm: string, shape: number[]): FoldedConv {
  const weight = { name: `${conv}.weight`, shape };
  const rows = ['weight', 'bias', 'running_mean', 'running_var'].map((key) => ({
    name: `${norm}.${key}`,
    shape: shape.slice(-1),
  }));
  files.check([weight, ...rows], { isPart: true });
  const [gain, shift, mean, variance] = rows.map((row) => files.values(row));
  const scale = gain.map((value, index) => value / Math.sqrt(variance[index] + NORM_EPSILON));
  return {
    values: files.values(weight).map((value, index) => value * scale[index % scale.length]),
    shape,
    bias: shift.map((value, index) => value - mean[index] * scale[index]),
  };
}

/** The largest of each 3×3 window, at stride 2, where no value is negative. tfjs's own has no fast kernel for those. */
function maxPool(x: tf.Tensor): tf.Tensor {
  const [batch, height, width, channels] = x.shape as number[];
  const along = (h: tf.Tensor, outer: number, length: number): tf.Tensor => {
    const [even, odd] = tf.split(tf.reshape(h, [outer, length / 2, 2, -1]), 2, 2);
    const before = tf.concat([tf.zeros(odd.shape.with(1, 1)), tf.slice(odd, 0, [-1, length / 2 - 1])], 1);
    return tf.maximum(tf.maximum(even, odd), before);
  };
  return tf.tidy(() =>
    tf.reshape(along(along(x, batch, height), (batch * height) / 2, width), [
      batch,
      height / 2,
      -1,
      channels,
    ]),
  );
}

async function importResnet(folder: Folder): Promise<FeatureNetwork> {
  const files = await WeightFiles.open(folder, '', { stem: 'model', rename: (name) => name });
  const stored = new Map([['stem', readFolded(files, 'conv1', 'bn1', [7, 7, 3, FEATURE_WIDTHS[0]])]]);
  for (let stage = 1; stage < FEATURE_WIDTHS.length; stage++) {
    const [before, width] = FEATURE_WIDTHS.slice(stage - 1);
    const read = (conv: string, norm: string, size: number, inputs: number): void => {
      const at = `layer${stage}.`;
      stored.set(at + conv, readFolded(files, at + conv, at + norm, [size, size, inputs, width]));
    };
    for (const block of [0, 1]) {
      read(`${block}.conv1`, `${block}.bn1`, 3, block === 0 ? before : width);
      read(`${block}.conv2`, `${block}.bn2`, 3, width);
    }
    if (stage > 1) read('0.downsample.0', '0.downsample.1', 1, before);
  }
  // All are read before any tensor is made, so that a damaged one leaks nothing.
  const weights = Object.fromEntries(
    [...stored].map(([name, { values, shape, bias }]) => [name, [tf.tensor(values, shape), tf.tensor(bias)]]),
  );
  const conv = (name: string, x: tf.Tensor, stride = 1, residual?: tf.Tensor): tf.Tensor =>
    conv2d(x, weights[name][0], { bias: weights[name][1], stride, residual });
  const block = (at: string, x: tf.Tensor): tf.Tensor =>
    tf.tidy(() => {
      const halves = `${at}.downsample.0` in weights;
      const inner = activate(conv(`${at}.conv1`, x, halves ? 2 : 1), 'relu');
      return activate(conv(`${at}.conv2`, inner, 1, halves ? conv(`${at}.downsample.0`, x, 2) : x), 'relu');
    });
  return {
    name: folder.name,
    maps(images, count = FEATURE_WIDTHS.length, isSmooth = false) {
      const standard = tf.add(
        tf.mul(
          images,
          DEVIATIONS.map((deviation) => 0.5 / deviation),
        ),
        MEANS.map((mean, colour) => (0.5 - mean) / DEVIATIONS[colour]),
      );
      const maps = [activate(conv('stem', standard, 2), 'relu')];
      let x = isSmooth ? averagePool(maps[0]) : maxPool(maps[0]);
      for (let stage = 1; stage < count; stage++) {
        x = block(`layer${stage}.1`, block(`layer${stage}.0`, x));
        maps.push(x);
      }
      return maps;
    },
    dispose: () => tf.dispose(Object.values(weights).flat()),
  };
}

export type FeatureOptions = Omit<LoadOptions, 'variant' | 'frozen' | 'weights'>;

/** `open` is the `withFolder` of Node or of a browser. */
export function loadResnet<Source>(
  open: <T>(source: Source | string, options: LoadOptions, use: (folder: Folder) => Promise<T>) => Promise<T>,
  source: Source | string = 'timm/resnet18.a1_in1k',
  options: FeatureOptions = {},
): Promise<FeatureNetwork> {
  expectOptions('loadFeatureNetwork', options, ['revision', 'endpoint', 'token', 'signal', 'onProgress']);
  return open(source, options, importResnet);
}
