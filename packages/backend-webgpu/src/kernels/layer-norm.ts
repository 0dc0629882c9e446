// One workgroup takes one token.
import { layerNormGradientKernel, layerNormKernel } from '@langevin/backend/kernels';
import { implement } from '../implement.js';
import { inRows, reaching } from '../reach.js';
import { sumColumns } from '../wgsl/column-sums.js';
import { INPUT_GRADIENT, MOMENTS, STANDARDIZE } from '../wgsl/standardize.js';

const LAYOUT = /* wgsl */ `${STANDARDIZE}${MOMENTS}
  fn entry(group: i32, n: i32) -> i32 { return group * p.count + n; }
  // Where the scale and the shift of an entry are.
  fn affineOf(i: i32) -> i32 { return i / (p.tokens * p.count) * p.count + i % p.count; }`;

export const layerNormKernels = [
  implement(layerNormKernel, (call, inputs, { epsilon }) => {
    const [batch, tokens, count] = inputs.x.shape as number[];
    const y = call.allocate(inputs.x.shape);
    call.eachGroup(
      batch * tokens,
      {
        inputs,
        outputs: { y },
        reach: reaching(['x', 'y'], inRows(1, count)),
        sizes: { tokens, count },
        numbers: { epsilon },
        library: LAYOUT,
      },
      /* wgsl */ `
      let moments = momentsOf(group, lane);
      for (var n = lane; n < p.count; n += LANES) {
        let i = entry(group, n);
        y[i] = standardized(i, moments) * (1 + scale(affineOf(i))) + shift(affineOf(i));
      }`,
    );
    return y;
  }),

  implement(layerNormGradientKernel, (call, inputs, { epsilon }) => {
    const { x, scale, dy } = inputs;
    const [batch, tokens, count] = x.shape as number[];
    const [dx, dScale, dShift] = [x, scale, scale].map(({ shape }) => call.allocate(shape));
    const statistics = call.allocate([batch, tokens, 2]);
    call.eachGroup(
      batch * tokens,
      {
        inputs,
        outputs: { dx, statistics },
        reach: reaching(['x', 'dy', 'dx'], inRows(1, count)),
        sizes: { tokens, count },
        numbers: { epsilon },
        library: /* wgsl */ `${LAYOUT}${INPUT_GRADIENT}
          fn unitGradient(i: i32, unit: f32) -> f32 { return dy(i) * (1 + scale(affineOf(i))); }`,
      },
      /* wgsl */ `
      let moments = momentsOf(group, lane);
      if (lane < 2) { statistics[2 * group + lane] = moments[lane]; }
      writeInputGradient(group, lane, moments);`,
    );
    sumColumns(
      call,
      { blocks: batch, rows: tokens, columns: count },
      [dScale, dShift],
      { inputs: { x, dy, statistics }, reach: reaching(['x', 'dy']), library: STANDARDIZE },
      /* wgsl */ `
      let token = i / p.columns;
      return dy(i) * vec2f(standardized(i, vec2f(statistics(2 * token), statistics(2 * token + 1))), 1);`,
    );
    return [dx, dScale, dShift];
  }),
];
