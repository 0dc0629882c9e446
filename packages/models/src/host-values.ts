// Times and labels are used on the host, so a tensor of them is read.
import { InputError } from '@langevin/config';
import { Tensor } from '@tensorflow/tfjs-core';

function checked(name: string, tensor: Tensor): Tensor {
  if (tensor.rank > 1)
    throw new InputError(
      `${name} has the shape [${tensor.shape.join(', ')}], but must be a scalar or a list.`,
    );
  return tensor;
}

/** For a call that is synchronous itself. A backend that cannot read at once says what to await. */
export function onHost<Value>(name: string, value: Value | Tensor): Value | number | number[] {
  return value instanceof Tensor ? (checked(name, value).arraySync() as number | number[]) : value;
}

export function readToHost(name: string, tensor: Tensor): Promise<number | number[]> {
  return checked(name, tensor).array() as Promise<number | number[]>;
}
