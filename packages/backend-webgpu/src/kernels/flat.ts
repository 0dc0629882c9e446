// Buffer copies, so that the number of layers adds no dispatches.
import { flattenKernel, unflattenKernel } from '@langevin/backend/kernels';
import { sizeOf } from '../call.js';
import { implement } from '../implement.js';

export const flatKernels = [
  implement(flattenKernel, (call, inputs) => {
    const parts = Object.values(inputs);
    const flat = call.allocate([parts.reduce((total, { size }) => total + size, 0)]);
    let offset = 0;
    for (const part of parts) {
      call.backend.copy(part, 0, flat, offset, part.size);
      offset += part.size;
    }
    return flat;
  }),

  implement(unflattenKernel, (call, { flat }, { shapes }) => {
    const parts = shapes.map((shape) => call.allocate(shape));
    let offset = 0;
    for (const part of parts) {
      call.backend.copy(flat, offset, part, 0, sizeOf(part));
      offset += sizeOf(part);
    }
    return parts;
  }),
];
