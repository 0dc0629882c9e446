import { rotaryKernel } from '@langevin/backend/kernels';
import { lastAxis } from '../call.js';
import { implement } from '../implement.js';
import { inRows, reaching } from '../reach.js';

export const rotaryKernels = [
  implement(rotaryKernel, (call, { x, cos, sin }, { pairs, inverse }) => {
    const count = lastAxis(cos);
    const y = call.allocate(x.shape);
    call.eachIndex(
      x.size / 2,
      {
        // WGSL has functions called cos and sin.
        inputs: { x, cosines: cos, sines: sin },
        outputs: { y },
        reach: reaching(['x', 'y'], inRows(count, 2 * count)),
        sizes: {
          count,
          pairsInToken: lastAxis(x) / 2,
          tableRows: cos.size / count,
          distance: pairs === 'halves' ? count : 1,
        },
        numbers: { direction: inverse ? -1 : 1 },
      },
      /* wgsl */ `
      let first = 2 * i - i % p.distance;
      let second = first + p.distance;
      let angle = i / p.pairsInToken % p.tableRows * p.count + i % p.count;
      let c = cosines(angle);
      let s = sines(angle) * p.direction;
      y[first] = x(first) * c - x(second) * s;
      y[second] = x(first) * s + x(second) * c;`,
    );
    return y;
  }),
];
