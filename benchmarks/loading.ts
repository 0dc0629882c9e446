// Loads a diffusers folder of 36 M parameters in a fresh process: npm run bench:loading
import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { loadDiffusers, saveDiffusers } from '@langevin/diffusers/node';
import { DDPMModel } from '@langevin/models';
import { peakBytes } from './peak-memory.js';
import { CIFAR_UNET } from './workloads.js';

const [, script, saved] = process.argv;
await useBackend(wasm());

if (saved) {
  const [before, started] = [process.memoryUsage.rss(), performance.now()];
  const model = await loadDiffusers(saved);
  const seconds = (performance.now() - started) / 1000;
  const { size } = statSync(join(saved, 'unet/diffusion_pytorch_model.safetensors'));
  console.log(
    `${model.parameterCount} parameters, ${(size / 1e6).toFixed(0)} MB, in ${seconds.toFixed(1)} s`,
  );
  console.log(
    `Peak memory over file size: ${((peakBytes() - before) / size).toFixed(2)} for the load, ${(peakBytes() / size).toFixed(2)} for the whole process`,
  );
} else {
  const folder = mkdtempSync(join(tmpdir(), 'langevin-'));
  try {
    await saveDiffusers(
      new DDPMModel({ inputShape: CIFAR_UNET.inputShape, backbone: CIFAR_UNET.backbone }),
      folder,
    );
    execFileSync(process.execPath, [...process.execArgv, script, folder], { stdio: 'inherit' });
  } finally {
    rmSync(folder, { recursive: true });
  }
}
