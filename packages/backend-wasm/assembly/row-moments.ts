import { Address } from './memory';
import { add, keepFirst, mulAdd, read, splat, sub, sumLanes } from './vector';

export function rowMean(row: Address, width: i32): f32 {
  let sum = splat(0);
  for (let c = 0; c < width; c += 4) sum = add(sum, keepFirst(read(row, c), width - c));
  return sumLanes(sum) / <f32>width;
}

export function rowInverseDeviation(row: Address, width: i32, mean: v128, epsilon: f32): f32 {
  let sum = splat(0);
  for (let c = 0; c < width; c += 4) {
    const centered = keepFirst(sub(read(row, c), mean), width - c);
    sum = mulAdd(centered, centered, sum);
  }
  return 1 / sqrt<f32>(sumLanes(sum) / <f32>width + epsilon);
}

export function rowInverseRms(row: Address, width: i32, epsilon: f32): f32 {
  return rowInverseDeviation(row, width, splat(0), epsilon);
}
