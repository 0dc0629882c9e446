import { flattenKernel, unflattenKernel } from '@langevin/backend/kernels';
import { InputError } from '@langevin/config';
import { sizeOf } from '../call.js';
import { implement } from '../implement.js';

export const flatKernels = [
  implement(flattenKernel, (call, inputs) => call.join(Object.values(inputs))),

  implement(unflattenKernel, (call, { flat }, { shapes }) => {
    let offset = 0;
    const views = shapes.map((shape) => {
      const view = call.view(flat, offset, shape);
      offset += sizeOf(view);
      return view;
    });
    if (offset !== flat.size)
      throw new InputError(`Shapes with ${offset} entries cannot be cut from a vector of ${flat.size}.`);
    return views;
  }),
];
