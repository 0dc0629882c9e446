// Trains with and without MPI, and prints how the two differ. Its argument is a JSON job.
import { createHash } from 'node:crypto';
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { fromTensors } from '@langevin/data';
import { startMpi } from '@langevin/distributed';
import { createModel } from '@langevin/models';
import { adamw, chain, DiffusionTrainer } from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';

const { config, options, spoiledRank, oddSeed } = JSON.parse(process.argv[2]);
const mpi = startMpi();
await useBackend(wasm({ threads: mpi.threads }));
const data = await fromTensors(tf.randomUniform([11, 4, 4, 1], -1, 1, 'float32', 1), {
  labels: [...Array(11).keys()].map((index) => index % 2),
});

async function train(reducer) {
  const seen = { losses: [], skipped: [], read: 0, gradient: undefined };
  const spy = {
    init: () => ({}),
    update(update, state) {
      seen.gradient ??= update.dataSync();
      return { update, state };
    },
  };
  const read = async (indices) => {
    const samples = await data.read(indices);
    if (reducer && mpi.rank === spoiledRank && seen.read === 0) samples.values.fill(Number.NaN);
    seen.read += indices.length;
    return samples;
  };
  const model = createModel(
    { inputShape: [4, 4, 1], numClasses: 2, backbone: { hiddenDims: [4, 8], dropout: 0.1 }, ...config },
    { seed: oddSeed ? mpi.rank : 0 },
  );
  const onProgress = ({ step, loss, skipped }) =>
    skipped ? seen.skipped.push(step) : seen.losses.push(loss);
  await new DiffusionTrainer(model, { ...options, optimizer: chain(spy, adamw(1e-3)), reducer }).fit(
    { ...data, read },
    { steps: 20, batchSize: 7, augment: { flip: true }, onProgress },
  );
  return { ...seen, weights: createHash('sha1').update(model.network.weights.flat.dataSync()).digest('hex') };
}

const [shared, alone] = [await train(mpi), await train()];
const norm = (values) => Math.sqrt(values.reduce((sum, value) => sum + value ** 2, 0));
const report = {
  gradientError:
    norm(shared.gradient.map((value, index) => value - alone.gradient[index])) / norm(alone.gradient),
  lossError: Math.max(...shared.losses.map((loss, index) => Math.abs(loss / alone.losses[index] - 1))),
  ranks: mpi.gather({
    weights: shared.weights,
    read: shared.read,
    skipped: shared.skipped,
    threads: mpi.threads,
  }),
};
if (mpi.rank === 0) console.log(JSON.stringify(report));
mpi.finish();
