import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { webgpu } from '@langevin/backend-webgpu';
import type { Picture } from '@langevin/data';
import type { DiffusionModel } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import { expose } from 'comlink';
import { fetchModel } from '../snippets/page.js';
import { blend, type Choice, paint, sample } from './drawing.js';
import type { Job } from './job.js';
import type { Material } from './learning.js';

type Report = Job['update'];

let model: DiffusionModel;
let controller = new AbortController();

/** The page runs one job at a time, so one scope can free whatever a job leaves. */
async function asJob<T>(update: Report, work: (job: Job) => Promise<T>): Promise<T> {
  controller = new AbortController();
  tf.engine().startScope();
  try {
    return await work({ signal: controller.signal, update });
  } finally {
    tf.engine().endScope();
  }
}

const engine = {
  async start(modelUrl: string): Promise<{ device: string; classNames: readonly string[] }> {
    const { device } = await useBackend(webgpu(), wasm());
    model = await fetchModel(modelUrl);
    return { device, classNames: model.classNames ?? [] };
  },
  stop: (): void => controller.abort(),
  sample: (choice: Choice, update: Report): Promise<Picture[]> =>
    asJob(update, (job) => sample(model, choice, job)),
  paint: (choice: Choice, picture: Picture, mask: number[], update: Report): Promise<Picture> =>
    asJob(update, (job) => paint(model, choice, picture, mask, job)),
  blend: (from: Picture, to: Picture, update: Report): Promise<Picture> =>
    asJob(update, (job) => blend(model, from, to, job)),
  train: (material: Material, steps: number, update: Report): Promise<Uint8Array> =>
    asJob(update, async (job) => (await import('./learning.js')).train(material, steps, job)),
};

export type Engine = typeof engine;
expose(engine);
