import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { webgpu } from '@langevin/backend-webgpu';
import * as tf from '@tensorflow/tfjs-core';
import { runStockOps } from '../../packages/backend/test/stock-ops.js';

/** The results of the tfjs ops that plugins use most, and how many of them the host computed or read. */
export async function stockOpsOnBoth() {
  const valuesOf = (tensors: tf.Tensor[]) => Promise.all(tensors.map(async (x) => [...(await x.data())]));
  await useBackend(wasm({ threads: 1 }));
  const cpu = await valuesOf(runStockOps());
  await useBackend(webgpu());
  const backend = tf.backend();
  const { readSync } = backend;
  let reads = 0;
  backend.readSync = (dataId) => {
    reads++;
    return readSync.call(backend, dataId);
  };
  const results = runStockOps();
  const onHost = results.filter(({ dataId }) => backend.tensorMap.get(dataId).values).length;
  return { cpu, gpu: await valuesOf(results), reads, onHost };
}
