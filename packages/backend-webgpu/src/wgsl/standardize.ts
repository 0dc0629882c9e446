// Layer norm's arithmetic. One workgroup takes `p.count` entries of x, at the indices `entry(group, n)`.

/** Moments are the mean and the inverse deviation. */
export const STANDARDIZE = /* wgsl */ `
  fn standardized(i: i32, moments: vec2f) -> f32 { return (x(i) - moments.x) * moments.y; }`;

/** Two passes, because E[x²] − E[x]² cancels when the mean is large. */
export const MOMENTS = /* wgsl */ `
  fn momentsOf(group: i32, lane: i32) -> vec2f {
    var sum = 0.0;
    for (var n = lane; n < p.count; n += LANES) { sum += x(entry(group, n)); }
    let mean = sumOfLanes(lane, sum) / f32(p.count);
    var squares = 0.0;
    for (var n = lane; n < p.count; n += LANES) {
      let centred = x(entry(group, n)) - mean;
      squares += centred * centred;
    }
    return vec2f(mean, inverseSqrt(sumOfLanes(lane, squares) / f32(p.count) + p.epsilon));
  }`;

/** dx = (g − mean(g) − x̂·mean(g·x̂)) / deviation, where g = `unitGradient(i, x̂)` is the gradient of x̂. */
export const INPUT_GRADIENT = /* wgsl */ `
  fn writeInputGradient(group: i32, lane: i32, moments: vec2f) {
    var sums = vec2f();
    for (var n = lane; n < p.count; n += LANES) {
      let i = entry(group, n);
      let unit = standardized(i, moments);
      let g = unitGradient(i, unit);
      dx[i] = g;
      sums += vec2f(g, g * unit);
    }
    let means = vec2f(sumOfLanes(lane, sums.x), sumOfLanes(lane, sums.y)) / f32(p.count);
    for (var n = lane; n < p.count; n += LANES) {
      let i = entry(group, n);
      dx[i] = (dx[i] - means.x - standardized(i, moments) * means.y) * moments.y;
    }
  }`;
