import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { webgpu } from '@langevin/backend-webgpu';
import type { Picture } from '@langevin/data';
import type { DiffusionModel } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import { expose } from 'comlink';
import { fetchEmojiModel } from '../shipped-models.js';
import { blend, paint, type Settings, sample } from './drawing.js';
import type { Job } from './job.js';
import type { Material } from './learning.js';

type Report = Job['update'];

let model: DiffusionModel;
let controller = new AbortController();

/** The page runs one job at a time, so one scope can free whatever a job leaves. */
async function asJob<T>(report: Report, work: (job: Job) => Promise<T>): Promise<T> {
  controller = new AbortController();
  let reported: unknown;
  const update: Report = (news) => {
    reported = report(news);
  };
  tf.engine().startScope();
  try {
    return await work({ signal: controller.signal, update });
  } finally {
    tf.engine().endScope();
    // Updates go by a channel of their own, which the result could overtake.
    await reported;
  }
}

const engine = {
  /** Returns the device. */
  async start(site: string): Promise<string> {
    const { device } = await useBackend(webgpu(), wasm());
    model = await fetchEmojiModel(site);
    return device;
  },
  stop: (): void => controller.abort(),
  sample: (prompt: string, settings: Settings, report: Report): Promise<void> =>
    asJob(report, (job) => sample(model, prompt, settings, job)),
  paint: (
    prompt: string,
    settings: Settings,
    picture: Picture,
    mask: number[],
    report: Report,
  ): Promise<void> => asJob(report, (job) => paint(model, prompt, settings, { picture, mask }, job)),
  blend: (ends: Picture[], report: Report): Promise<void> => asJob(report, (job) => blend(model, ends, job)),
  train: (material: Material, minutes: number, report: Report): Promise<Uint8Array> =>
    asJob(report, async (job) => (await import('./learning.js')).train(material, minutes, job)),
};

export type Engine = typeof engine;
expose(engine);
