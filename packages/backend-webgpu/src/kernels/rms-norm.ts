// One workgroup takes one row, of as many entries as the weight has.
import { rmsNormGradientKernel, rmsNormKernel } from '@langevin/backend/kernels';
import { implement } from '../implement.js';
import { inRows, reaching } from '../reach.js';
import { sumColumns } from '../wgsl/column-sums.js';

const INVERSE_RMS = /* wgsl */ `
  let start = group * p.count;
  var squares = 0.0;
  for (var n = lane; n < p.count; n += LANES) { squares += x(start + n) * x(start + n); }
  let inverse = inverseSqrt(sumOfLanes(lane, squares) / f32(p.count) + p.epsilon);`;

export const rmsNormKernels = [
  implement(rmsNormKernel, (call, inputs, { epsilon }) => {
    const { x, weight } = inputs;
    const y = call.allocate(x.shape);
    call.eachGroup(
      x.size / weight.size,
      {
        inputs,
        outputs: { y },
        sizes: { count: weight.size },
        numbers: { epsilon },
        reach: reaching(['x', 'y'], inRows(1, weight.size)),
      },
      /* wgsl */ `${INVERSE_RMS}
      for (var n = lane; n < p.count; n += LANES) { y[start + n] = x(start + n) * inverse * weight(n); }`,
    );
    return y;
  }),

  implement(rmsNormGradientKernel, (call, inputs, { epsilon }) => {
    const { x, weight, dy } = inputs;
    const [rows, count] = [x.size / weight.size, weight.size];
    const [dx, dWeight, inverses] = [x.shape, weight.shape, [rows]].map((shape) => call.allocate(shape));
    call.eachGroup(
      rows,
      {
        inputs,
        outputs: { dx, inverses },
        sizes: { count },
        numbers: { epsilon },
        reach: reaching(['x', 'dy', 'dx'], inRows(1, count)),
      },
      /* wgsl */ `${INVERSE_RMS}
      if (lane == 0) { inverses[group] = inverse; }
      var sum = 0.0;
      for (var n = lane; n < p.count; n += LANES) { sum += dy(start + n) * weight(n) * x(start + n); }
      let along = sumOfLanes(lane, sum) * inverse / f32(p.count);
      for (var n = lane; n < p.count; n += LANES) {
        dx[start + n] = (dy(start + n) * weight(n) - x(start + n) * inverse * along) * inverse;
      }`,
    );
    sumColumns(
      call,
      { blocks: 1, rows, columns: count },
      [dWeight],
      { inputs: { x, dy, inverses }, reach: reaching(['x', 'dy']) },
      'return vec2f(dy(i) * x(i) * inverses(i / p.columns), 0);',
    );
    return [dx, dWeight];
  }),
];
