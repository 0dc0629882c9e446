// Training steps on noise, by which a backend is checked and timed.
import { consuming, normalNoise, randomKey, splitKey } from '@langevin/backend';
import { DDPMModel } from '@langevin/models';
import { DiffusionTrainer } from '@langevin/training';

/** Names what comes next, and waits, so that the parent knows what was running if the process then crashes. */
export type Tell = (doing: string) => Promise<unknown>;

interface Workload {
  model: DDPMModel;
  step(batchSize: number): Promise<{ loss: number; gradientNorm: number; milliseconds: number }>;
  /** The milliseconds of a step, over some seconds and at least `least` steps. */
  time(batchSize: number, seconds: number, least?: number): Promise<{ best: number; median: number }>;
}

export async function withWorkload<T>(
  config: ConstructorParameters<typeof DDPMModel>[0],
  optimizer: 'adamw' | 'muon',
  use: (workload: Workload) => Promise<T>,
): Promise<T> {
  const model = new DDPMModel(config);
  const trainer = new DiffusionTrainer(model, { optimizer, warmupSteps: 0 });
  const step: Workload['step'] = (length) => {
    const keys = Array.from({ length }, (_, index) => splitKey(randomKey(0), index));
    const labels = model.numClasses > 0 ? keys.map((_, index) => index % model.numClasses) : undefined;
    return consuming(normalNoise(keys, model.config.inputShape), async (images) => {
      const start = performance.now();
      return { ...(await trainer.trainStep(images, labels)), milliseconds: performance.now() - start };
    });
  };
  const time: Workload['time'] = async (batchSize, seconds, least = 1) => {
    const times: number[] = [];
    for (const end = performance.now() + 1000 * seconds; times.length < least || performance.now() < end; )
      times.push((await step(batchSize)).milliseconds);
    times.sort((a, b) => a - b);
    return { best: times[0], median: times[times.length >> 1] };
  };
  return use({ model, step, time }).finally(() => {
    trainer.dispose();
    model.dispose();
  });
}
