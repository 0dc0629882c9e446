/** Every lane of a workgroup must call this, and every lane gets the result. */
export const ACROSS_LANES = /* wgsl */ `
  var<workgroup> ofLane: array<f32, LANES>;

  fn sumOfLanes(lane: i32, value: f32) -> f32 {
    workgroupBarrier();
    ofLane[lane] = value;
    workgroupBarrier();
    var sum = 0.0;
    for (var other = 0; other < LANES; other++) { sum += ofLane[other]; }
    return sum;
  }`;
