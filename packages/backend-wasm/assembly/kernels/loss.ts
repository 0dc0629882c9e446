import { Address, at } from '../memory';
import { errorOf, penaltyValue } from '../penalty';
import { keepFirst, read, sumLanes } from '../vector';

/** Each sample's weighted sum of penalties. Items are samples. */
export function loss(
  begin: i32,
  end: i32,
  sums: Address,
  prediction: Address,
  target: Address,
  weights: Address,
  sampleSize: i32,
  kind: i32,
  allowOvershoot: i32,
): void {
  for (let sample = begin; sample < end; sample++) {
    const last = (sample + 1) * sampleSize;
    let total: f64 = 0;
    for (let index = sample * sampleSize; index < last; index += 4) {
      const error = keepFirst(
        errorOf(read(prediction, index), read(target, index), allowOvershoot),
        last - index,
      );
      total += <f64>sumLanes(penaltyValue(error, kind));
    }
    store<f32>(at(sums, sample), <f32>total * load<f32>(at(weights, sample)));
  }
}
