import {
  linearInputGradientKernel,
  linearKernel,
  linearWeightGradientKernel,
} from '@langevin/backend/kernels';
import { lastAxis, sizeOf } from '../call.js';
import { implement } from '../implement.js';
import { multiply, weightGradient } from '../wgsl/product.js';

export const linearKernels = [
  implement(linearKernel, (call, inputs) => {
    const [depth, columns] = inputs.weight.shape as number[];
    const y = call.allocate(inputs.x.shape.with(-1, columns));
    multiply(
      call,
      {
        rows: sizeOf(y) / columns,
        columns,
        depth,
        left: 'return x[row * p.depth + k];',
        right: 'return weight[k * p.columns + column];',
        store: /* wgsl */ `
          let i = row * p.columns + column;
          y[i] = value ${inputs.bias ? '+ bias[column]' : ''} ${inputs.residual ? '+ residual[i]' : ''};`,
      },
      { inputs, outputs: { y } },
    );
    return y;
  }),

  implement(linearInputGradientKernel, (call, inputs) => {
    const [columns, depth] = inputs.weight.shape as number[];
    const dx = call.allocate(inputs.dy.shape.with(-1, columns));
    multiply(
      call,
      {
        rows: sizeOf(dx) / columns,
        columns,
        depth,
        left: 'return dy[row * p.depth + k];',
        right: 'return weight[column * p.depth + k];',
        store: 'dx[row * p.columns + column] = value;',
      },
      { inputs, outputs: { dx } },
    );
    return dx;
  }),

  implement(linearWeightGradientKernel, (call, { x, dy }) =>
    weightGradient(
      call,
      { shape: [lastAxis(x), lastAxis(dy)], dy, input: 'return x[position * p.rows + row];' },
      { inputs: { x } },
    ),
  ),
];
