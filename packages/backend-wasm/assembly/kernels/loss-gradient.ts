import { Address, at } from '../memory';
import { errorOf, penaltySlope } from '../penalty';
import { read, times, writeBelow } from '../vector';

/** Items are samples. */
export function lossGradient(
  begin: i32,
  end: i32,
  gradient: Address,
  prediction: Address,
  target: Address,
  weights: Address,
  dy: Address,
  sampleSize: i32,
  kind: i32,
  allowOvershoot: i32,
): void {
  for (let sample = begin; sample < end; sample++) {
    const last = (sample + 1) * sampleSize;
    const factor = load<f32>(at(weights, sample)) * load<f32>(dy);
    for (let index = sample * sampleSize; index < last; index += 4) {
      const slope = penaltySlope(errorOf(read(prediction, index), read(target, index), allowOvershoot), kind);
      writeBelow(gradient, index, last, times(slope, factor));
    }
  }
}
