import { gatedSumGradientKernel, gatedSumKernel } from '@langevin/backend/kernels';
import { implement } from '../implement.js';
import { reaching } from '../reach.js';
import { sumColumns } from '../wgsl/column-sums.js';

const GATE = 'gate(i / (p.tokens * p.width) * p.width + i % p.width)';

export const gatedSumKernels = [
  implement(gatedSumKernel, (call, inputs) => {
    const [, tokens, width] = inputs.x.shape as number[];
    return call.map(
      inputs.x.shape,
      { inputs, reach: reaching(['x', 'branch']), sizes: { tokens, width } },
      `y[i] = x(i) + ${GATE} * branch(i);`,
    );
  }),

  implement(gatedSumGradientKernel, (call, { gate, branch, dy }) => {
    const [batch, tokens, width] = dy.shape as number[];
    const dGate = call.allocate(gate.shape);
    sumColumns(
      call,
      { blocks: batch, rows: tokens, columns: width },
      [dGate],
      { inputs: { branch, dy }, reach: reaching(['branch', 'dy']) },
      'return vec2f(dy(i) * branch(i), 0);',
    );
    return [
      dGate,
      call.map(
        dy.shape,
        { inputs: { gate, dy }, reach: reaching(['dy']), sizes: { tokens, width } },
        `y[i] = ${GATE} * dy(i);`,
      ),
    ];
  }),
];
