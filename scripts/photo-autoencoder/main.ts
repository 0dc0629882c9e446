// Trains the autoencoder that @langevin/photos ships: npm run photo-autoencoder -- FOLDER… [--out FILE]
import { readFileSync, writeFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import {
  combine,
  normalNoise,
  randomKey,
  splitKey,
  stopGradient,
  uniformValues,
  useBackend,
} from '@langevin/backend';
import { cpu } from '@langevin/backend-cpu';
import { readSafetensors, writeSafetensors } from '@langevin/files';
import { Autoencoder, Module } from '@langevin/models';
import { PHOTO_AUTOENCODER } from '@langevin/photos';
import { loadFeatureNetwork } from '@langevin/photos/node';
import { chain, clipByGlobalNorm, GradientStep, muon, warmupCosine } from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';
import { drawCrops, readScales } from './crops.js';
import { buildCritic, featuresOf, meanError, perceptualLoss } from './losses.js';

/** The first stage fixes the latent space. The second teaches the decoder alone to draw texture. */
const STAGES = {
  latents: { steps: 3000, rate: 4e-3, side: 32, batchSize: 16, noise: 0.4, perceptual: 0.15, critic: 0 },
  texture: { steps: 12_000, rate: 1.5e-3, side: 48, batchSize: 6, noise: 0.6, perceptual: 0.3, critic: 0.12 },
};
const REPORT_EVERY = 250;

const { values: flags, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    out: { type: 'string', default: 'packages/photos/data/autoencoder.safetensors' },
    stage: { type: 'string', multiple: true, default: Object.keys(STAGES) },
    from: { type: 'string' },
  },
});
if (positionals.length === 0)
  throw new Error('Give folders of photographs. packages/photos/README.md lists ours.');

await useBackend(cpu());
const folders = await Promise.all(positionals.map(readScales));
const features = await loadFeatureNetwork();
const earlier = flags.from === undefined ? undefined : readSafetensors(readFileSync(flags.from)).tensors;
const autoencoder = new Autoencoder(
  { ...PHOTO_AUTOENCODER, inputShape: [64, 64, 3] },
  { weights: earlier && ((_, { name }) => earlier.get(name)?.read() as Float32Array) },
);
const { module } = autoencoder;
const critic = buildCritic();
const judge = new Module('critic', critic.parameters, {});

async function save(): Promise<void> {
  const tensors = module.parameters.map(async ({ name, shape }) => [
    name,
    { shape, values: await module.samplingWeights.read(name) },
  ]);
  writeFileSync(
    flags.out,
    writeSafetensors(Object.fromEntries(await Promise.all(tensors)), { dtype: 'float16' }),
  );
}

/** Zero where each channel has mean 0 and variance 1, against which the noise is measured. */
function unevenness(latents: tf.Tensor): tf.Tensor {
  const [mean, square] = [latents, tf.square(latents)].map((values) => tf.mean(values, [0, 1, 2]));
  return tf.mean(tf.add(tf.square(mean), tf.square(tf.sub(square, 1))));
}

for (const name of flags.stage) {
  const stage = STAGES[name as keyof typeof STAGES];
  if (stage.critic) module.freeze(/^encoder\./);
  const rate = warmupCosine(stage.rate, { warmupSteps: 100 });
  const optimizer = chain(clipByGlobalNorm(1), muon(rate, { beta1: stage.critic ? 0.7 : 0.9, beta2: 0.99 }));
  const step = new GradientStep(stage.critic ? [module, judge] : [module], { optimizer, emaDecay: 0.995 });
  const started = performance.now();
  for (let index = 1; index <= stage.steps; index++) {
    const keys = Array.from({ length: stage.batchSize }, (_, crop) =>
      splitKey(randomKey(0), name, index, crop),
    );
    const terms: Record<string, tf.Tensor> = {};
    // The decoder is judged by a copy, so that only the critic's own loss moves the critic.
    const fixedJudge = judge.weights.clone();
    await step.run((weights) => {
      const real = drawCrops(folders, keys, stage.side);
      const encode = (): tf.Tensor => autoencoder.encode(real, weights).mean;
      const latents = stage.critic ? stopGradient(encode) : encode();
      // Noise teaches the decoder to forgive the rough latents of a model that trained for minutes.
      const noiseKeys = keys.map((key) => splitKey(key, 'noise'));
      const amounts = keys.map((key) => stage.noise * uniformValues(splitKey(key, 'amount'), 1)[0]);
      const noisy = combine([1, latents], [amounts, normalNoise(noiseKeys, latents.shape.slice(1))]);
      const drawn = autoencoder.decode(noisy, weights);
      const [ofDrawn, ofReal] = [featuresOf(features, drawn), stopGradient(() => featuresOf(features, real))];
      const weighted: [string, number, tf.Tensor][] = [
        ['pixels', 1, meanError('l1', drawn, real)],
        ['features', stage.perceptual, perceptualLoss(ofDrawn, ofReal)],
      ];
      if (stage.critic) {
        const detached = stopGradient(() => ofDrawn.map((map) => tf.clone(map)));
        weighted.push(
          ['fooling', stage.critic, critic.hinge(fixedJudge, ofDrawn, 1)],
          ['real', 0.1, critic.hinge(judge.weights, ofReal, 1)],
          ['drawn', 0.1, critic.hinge(judge.weights, detached, -1)],
        );
      } else weighted.push(['unevenness', 0.02, unevenness(latents)]);
      for (const [term, , value] of weighted) terms[term] = tf.keep(stopGradient(() => tf.clone(value)));
      return tf.addN(weighted.map(([, weight, value]) => tf.mul(value, weight)));
    }, stage.steps);
    step.updateEma();
    if (index % REPORT_EVERY === 0 || index === 20) {
      const report = Object.entries(terms).map(
        ([term, value]) => `${term} ${value.dataSync()[0].toFixed(3)}`,
      );
      console.log(name, index, `${Math.round((performance.now() - started) / 1000)} s`, ...report);
      await save();
    }
    tf.dispose(terms);
    fixedJudge.dispose();
  }
  step.dispose();
}
