// Tries cuda() in a process of its own, and prints what came of it as JSON.
import { normalNoise, randomKey, useBackend } from '@langevin/backend';
import { cuda, native } from '@langevin/backend-node';
import * as tf from '@tensorflow/tfjs-core';

const { skipped } = await useBackend(cuda(), native());
normalNoise([randomKey(0)], [2]);

// TensorFlow refuses this op only in its deterministic mode.
const backend = tf.backend();
const dtype = { name: 'dtype', type: backend.binding.TF_ATTR_TYPE, value: backend.binding.TF_FLOAT };
let refusesUnseededNoise = false;
try {
  backend.executeSingleOutput('RandomUniform', [dtype], [tf.tensor1d([1], 'int32')]);
} catch (error) {
  if (!/determinism/.test(error.message)) throw error;
  refusesUnseededNoise = true;
}

const libraries = process.report.getReport().sharedObjects.filter((path) => path.startsWith('/'));
const { usesTf32 } = backend.binding.inspectCuda();
console.log(JSON.stringify({ reason: skipped[0].reason, libraries, refusesUnseededNoise, usesTf32 }));
