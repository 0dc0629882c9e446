import { Address } from '../memory';
import { add, div, mul, read, splat, times, writeBelow } from '../vector';

/** The corrections are 1/(1 − βᵗ). The betas come as float64, since 1 − β would lose digits in float32. */
export function adam(
  begin: i32,
  end: i32,
  update: Address,
  nextFirst: Address,
  nextSecond: Address,
  gradient: Address,
  first: Address,
  second: Address,
  weights: Address,
  learningRate: f32,
  beta1: f64,
  beta2: f64,
  firstCorrection: f32,
  secondCorrection: f32,
  epsilon: f32,
  weightDecay: f32,
): void {
  for (let index = begin; index < end; index += 4) {
    const g = read(gradient, index);
    const m = add(times(read(first, index), <f32>beta1), times(g, <f32>(1 - beta1)));
    const v = add(times(read(second, index), <f32>beta2), times(mul(g, g), <f32>(1 - beta2)));
    const deviation = add(f32x4.sqrt(times(v, secondCorrection)), splat(epsilon));
    const direction = add(
      div(times(m, firstCorrection), deviation),
      times(read(weights, index), weightDecay),
    );
    writeBelow(update, index, end, times(direction, -learningRate));
    writeBelow(nextFirst, index, end, m);
    writeBelow(nextSecond, index, end, v);
  }
}
