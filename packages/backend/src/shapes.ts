import { InputError } from '@langevin/config';
import { backend_util, reshape, sum, type Tensor, util } from '@tensorflow/tfjs-core';

export const lastAxis = (tensor: Tensor): number => tensor.shape[tensor.rank - 1];
export const asRows = (tensor: Tensor): Tensor => reshape(tensor, [-1, lastAxis(tensor)]);

/** Every axis between the first and the last counts tokens. */
export const tokensOf = ({ shape }: Tensor): number => util.sizeFromShape(shape.slice(1, -1));

export function headWidthOf(op: string, x: Tensor, heads: number): number {
  const width = lastAxis(x) / heads;
  if (Number.isInteger(heads) && Number.isInteger(width) && width > 0) return width;
  throw new InputError(`${op} cannot split ${lastAxis(x)} channels into ${heads} heads.`);
}

/** Undoes broadcasting, by summing over the axes that it stretched. */
export function sumTo(gradient: Tensor, shape: number[]): Tensor {
  const axes = backend_util.getReductionAxes(shape, gradient.shape);
  return reshape(axes.length > 0 ? sum(gradient, axes) : gradient, shape);
}

/** `expectShape` lets a tensor be left out, and a kernel would read zeros in its place. */
export function expectTensors(op: string, tensors: Record<string, Tensor>): void {
  for (const name in tensors) {
    if (!tensors[name]?.dataId) throw new InputError(`${op} needs a tensor as its argument "${name}".`);
  }
}

/** Kernels index raw memory, so every op checks its inputs first. A `null` size matches anything. */
export function expectShape(
  what: string,
  tensor: Tensor | undefined,
  shape: readonly (number | null)[],
  dtype: 'float32' | 'int32' = 'float32',
): void {
  if (!tensor) return;
  if (!tensor.shape) throw new InputError(`${what} must be a tensor.`);
  const fits =
    tensor.rank === shape.length && shape.every((size, axis) => size === null || size === tensor.shape[axis]);
  if (fits && tensor.dtype === dtype) return;
  const wanted = shape.map((size) => size ?? 'any').join(', ');
  throw new InputError(
    `${what} must be ${dtype} [${wanted}], but is ${tensor.dtype} [${tensor.shape.join(', ')}].`,
  );
}
