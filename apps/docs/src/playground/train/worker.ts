import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { webgpu } from '@langevin/backend-webgpu';
import { expose } from 'comlink';
import { asJob, type Report, stop } from '../worker-job.js';
import { type Material, train } from './learning.js';

const engine = {
  stop,
  train: (material: Material, minutes: number, report: Report): Promise<void> =>
    asJob(report, async (job) => {
      await useBackend(webgpu(), wasm());
      await train(material, minutes, job);
    }),
};

export type Engine = typeof engine;
expose(engine);
