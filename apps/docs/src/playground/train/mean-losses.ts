/** The mean loss of the `count` steps up to `step`. */
export interface MeanLoss {
  step: number;
  count: number;
  loss: number;
}

const POINTS = 150;

/** The curve after one more step. It has about as many points however many `steps` are planned. */
export function withLoss(curve: MeanLoss[], loss: number, steps: number): MeanLoss[] {
  const last = curve.at(-1);
  const step = (last?.step ?? 0) + 1;
  if (!last || last.count >= steps / POINTS) return [...curve, { step, count: 1, loss }];
  const count = last.count + 1;
  return curve.with(-1, { step, count, loss: last.loss + (loss - last.loss) / count });
}
