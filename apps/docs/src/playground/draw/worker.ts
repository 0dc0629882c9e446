import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { webgpu } from '@langevin/backend-webgpu';
import type { Picture } from '@langevin/data';
import type { DiffusionModel } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import { expose } from 'comlink';
import { download, fetchEmojiModel, fetchFlowerModel } from '../../shipped-models.js';
import type { Job } from '../job.js';
import { asJob, type Report, stop } from '../worker-job.js';
import { blend, paint, photographs, type Settings, sample } from './drawing.js';
import { type Learnt, readPrompt } from './prompt.js';

let model: DiffusionModel;
let learnt: Learnt;
let flowers: DiffusionModel | undefined;
let siteUrl: string;

/** The page runs one job at a time, so one scope can free whatever a job leaves. */
function inScope(report: Report, work: (job: Job) => Promise<void>): Promise<void> {
  tf.engine().startScope();
  return asJob(report, work).finally(() => tf.engine().endScope());
}

function read(prompt: string, { update }: Job): string {
  const { text, notes } = readPrompt(prompt, learnt, (word) => !model.textEncoder?.hasUnknownTokens?.(word));
  for (const note of notes) update({ note });
  return text;
}

const engine = {
  async start(site: string): Promise<{ device: string; learnt: Learnt }> {
    const { device } = await useBackend(webgpu(), wasm());
    siteUrl = site;
    const words = download('emoji/learnt.json', site).then((bytes) => new Response(bytes as BodyInit).json());
    [model, learnt] = await Promise.all([fetchEmojiModel(site), words]);
    return { device, learnt };
  },
  stop,
  sample: (prompt: string, settings: Settings, report: Report): Promise<void> =>
    inScope(report, (job) => sample(model, read(prompt, job), settings, job)),
  paint: (
    prompt: string,
    settings: Settings,
    picture: Picture,
    mask: number[],
    report: Report,
  ): Promise<void> =>
    inScope(report, (job) => paint(model, read(prompt, job), settings, { picture, mask }, job)),
  async photographs(label: string, seed: number, report: Report): Promise<void> {
    await inScope(report, async (job) => {
      flowers ??= await fetchFlowerModel(siteUrl);
      await photographs(flowers, label, seed, job);
    });
  },
  blend: (ends: Picture[], report: Report): Promise<void> =>
    inScope(report, (job) => blend(model, ends, job)),
};

export type Engine = typeof engine;
expose(engine);
