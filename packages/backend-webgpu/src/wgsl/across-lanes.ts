/** Every lane of a workgroup must call these, and every lane gets the result. */
export const ACROSS_LANES = /* wgsl */ `
  var<workgroup> ofLane: array<f32, LANES>;

  fn share(lane: i32, value: f32) {
    workgroupBarrier();
    ofLane[lane] = value;
    workgroupBarrier();
  }

  fn sumOfLanes(lane: i32, value: f32) -> f32 {
    share(lane, value);
    var sum = 0.0;
    for (var other = 0; other < LANES; other++) { sum += ofLane[other]; }
    return sum;
  }

  fn maxOfLanes(lane: i32, value: f32) -> f32 {
    share(lane, value);
    var largest = value;
    for (var other = 0; other < LANES; other++) { largest = max(largest, ofLane[other]); }
    return largest;
  }`;
