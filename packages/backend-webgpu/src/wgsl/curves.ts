import type { Activation } from '@langevin/backend';

const SIGMOID = /* wgsl */ `
  // WGSL leaves an overflow undefined.
  fn sigmoid(x: f32) -> f32 { return 1 / (1 + exp(min(-x, 80))); }
  // The slope of x·sigmoid(g(x)), from the sigmoid and x·g′(x).
  fn gatedSlope(gate: f32, growth: f32) -> f32 { return gate * (1 + growth * (1 - gate)); }`;

/** Each defines `activation(x)` and its `slope(x)`. */
export const CURVES: Record<Activation, string> = {
  identity: /* wgsl */ `
    fn activation(x: f32) -> f32 { return x; }
    fn slope(x: f32) -> f32 { return 1; }`,
  relu: /* wgsl */ `
    fn activation(x: f32) -> f32 { return select(x, 0, x < 0); }
    fn slope(x: f32) -> f32 { return f32(x > 0); }`,
  silu: /* wgsl */ `${SIGMOID}
    fn activation(x: f32) -> f32 { return x * sigmoid(x); }
    fn slope(x: f32) -> f32 { return gatedSlope(sigmoid(x), x); }`,
  geluTanh: /* wgsl */ `${SIGMOID}
    // (1 + tanh u)/2 = sigmoid(2u), where u = √(2/π)·(x + 0.044715·x³).
    const LINEAR = ${2 * Math.sqrt(2 / Math.PI)};
    const CUBIC = LINEAR * 0.044715;
    fn tanhGate(x: f32) -> f32 { return sigmoid(x * (LINEAR + CUBIC * x * x)); }
    fn activation(x: f32) -> f32 { return x * tanhGate(x); }
    fn slope(x: f32) -> f32 { return gatedSlope(tanhGate(x), x * (LINEAR + 3 * CUBIC * x * x)); }`,
  gelu: /* wgsl */ `
    // erf by Abramowitz and Stegun 7.1.26, within 1.5e-7.
    fn normalCdf(x: f32) -> f32 {
      let t = 1 / (1 + 0.3275911 * ${Math.SQRT1_2} * abs(x));
      let series = t * (0.254829592 + t * (-0.284496736 + t * (1.421413741 + t * (-1.453152027 + t * 1.061405429))));
      let tail = 0.5 * series * exp(-0.5 * x * x);
      return select(1 - tail, tail, x < 0);
    }
    fn activation(x: f32) -> f32 { return x * normalCdf(x); }
    fn slope(x: f32) -> f32 { return normalCdf(x) + x * exp(-0.5 * x * x) * ${1 / Math.sqrt(2 * Math.PI)}; }`,
};
