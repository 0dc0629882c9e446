import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setWarningHandler } from '@langevin/config';
import { readSafetensors, writeSafetensors } from '@langevin/files';
import { createModel } from '@langevin/models';
import { onTestFinished } from 'vitest';

export const WEIGHTS = 'unet/diffusion_pytorch_model.safetensors';

export const tinyModel = (config = {}, seed = 0) =>
  createModel(
    {
      type: 'ddim',
      inputShape: [4, 4, 1],
      clipDenoised: false,
      ...(config.type !== 'dit' && { backbone: { hiddenDims: [4, 8] } }),
      ...config,
    },
    { seed },
  );

export const weightsOf = (model) => model.network.weights.flat.dataSync();

export function scratch() {
  const root = mkdtempSync(join(tmpdir(), 'langevin-'));
  onTestFinished(() => rmSync(root, { recursive: true }));
  return root;
}

export function changeJson(files, path, changes) {
  files.set(
    path,
    Buffer.from(JSON.stringify({ ...JSON.parse(Buffer.from(files.get(path) ?? '{}')), ...changes })),
  );
}

export function changeTensors(files, change) {
  const entries = [...readSafetensors(files.get(WEIGHTS)).tensors].map(([name, { shape, read }]) => [
    name,
    { shape, values: read() },
  ]);
  files.set(WEIGHTS, writeSafetensors(Object.fromEntries(change(entries))));
}

/** The warnings of the current test. */
export function warnings() {
  const lines = [];
  setWarningHandler((line) => lines.push(line));
  onTestFinished(() => setWarningHandler());
  return lines;
}
