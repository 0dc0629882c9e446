// Tiny pipelines of FLUX.2 klein and Z-Image, from their files to the pixels.
import { loadDiffusers } from '@langevin/diffusers';
import { seeded } from '@langevin/testing/internal';
import { tinyKlein, tinyZImage } from '../../packages/diffusers/test/tiny-flow-models.js';
import { errorOf, onBoth, valuesOf } from './compare.js';

/** For each model, WebGPU's error against WebAssembly. Z-Image's prompts fill one group of tokens and two. */
export async function flowModels() {
  const prompts = ['fox', 'lighthouse'.repeat(4)];
  const { cpu, gpu } = await onBoth(async () => {
    const results = [];
    for (const [files, references] of [
      [tinyKlein(), [seeded('reference', [1, 64, 70, 3])]],
      [tinyZImage()],
    ]) {
      const model = await loadDiffusers(files);
      results.push(
        await valuesOf(await model.generate({ prompts, references, steps: 1, shape: [16, 32, 3] })),
      );
      model.dispose();
    }
    return results;
  });
  return cpu.map((values, index) => errorOf(gpu[index], values));
}
