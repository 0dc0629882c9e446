import { prepareOutput, writeImages } from '../output.js';
import { say, withProgress } from '../progress.js';
import { classesOf, openModel, readTensor, runOptions, type SamplingFlags } from '../sampling-flags.js';

interface SampleFlags extends SamplingFlags {
  n?: number;
  noise?: string;
}

const MAX_COLUMNS = 32;

export async function sample(modelPath: string, flags: SampleFlags): Promise<void> {
  const model = await openModel(modelPath, flags);
  const output = await prepareOutput(flags.out);
  const noise = flags.noise === undefined ? undefined : readTensor(flags.noise, 'noise');
  const classes = classesOf(model, flags)?.length ?? model.numClasses;
  const columns = classes > 1 && classes <= MAX_COLUMNS ? classes : undefined;
  const nSamples = flags.n ?? noise?.shape[0] ?? (columns ? columns * Math.ceil(16 / columns) : 16);
  const images = await withProgress('sampling', (onProgress) =>
    model.generate({ ...runOptions(model, flags), nSamples, noise, onProgress }),
  );
  await writeImages(output, images, { columns: columns && Math.min(columns, nSamples) });
  say(`Wrote ${nSamples} ${nSamples === 1 ? 'image' : 'images'} to ${flags.out}`);
}
