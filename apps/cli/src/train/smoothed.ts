import type { TrainingProgress } from '@langevin/training';
import type { ShowProgress } from '../progress.js';

/** The bar's loss and speed, averaged over about 20 steps. */
export function smoothed(show: ShowProgress): (progress: TrainingProgress) => void {
  let [loss, seconds, count] = [0, 0, 0];
  return (progress) => {
    if (!progress.skipped) {
      const share = 1 / Math.min(++count, 20);
      loss += share * (progress.loss - loss);
      seconds += share * (1 / progress.imagesPerSecond - seconds);
    }
    show(
      progress,
      count === 0
        ? undefined
        : `loss ${loss.toPrecision(3)} | ${Number((1 / seconds).toPrecision(3))} images/s`,
    );
  };
}
