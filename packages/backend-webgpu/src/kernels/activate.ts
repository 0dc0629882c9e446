import { activateGradientKernel, activateKernel } from '@langevin/backend/kernels';
import { implement } from '../implement.js';
import { reaching } from '../reach.js';
import { CURVES } from '../wgsl/curves.js';

export const activateKernels = [
  implement(activateKernel, (call, inputs, { activation }) =>
    call.map(
      inputs.x.shape,
      { inputs, reach: reaching(['x']), library: CURVES[activation] },
      'y[i] = activation(x(i));',
    ),
  ),
  implement(activateGradientKernel, (call, inputs, { activation }) =>
    call.map(
      inputs.x.shape,
      { inputs, reach: reaching(['x', 'dy']), library: CURVES[activation] },
      'y[i] = dy(i) * slope(x(i));',
    ),
  ),
];
