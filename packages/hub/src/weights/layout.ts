// PyTorch keeps a convolution as [out, in, height, width] and a linear layer as [out, in]. We keep [height, width, in, out] and [in, out].
import { reorder as reorderValues } from '@langevin/backend/internal';

export interface NamedShape {
  name: string;
  shape: readonly number[];
  /** Both keep a table of embeddings alike. A table of labels is known by its name. */
  isTable?: boolean;
}

export const isLabelTable = (name: string): boolean =>
  /(class_embedding|embedding_table)\.weight$/.test(name);

export const isReordered = ({ name, shape, isTable }: NamedShape): boolean =>
  shape.length > 1 && !isTable && !isLabelTable(name);

export function torchShape(parameter: NamedShape): readonly number[] {
  const { shape } = parameter;
  return isReordered(parameter) ? [...shape.slice(-2).reverse(), ...shape.slice(0, -2)] : shape;
}

/** Moves the values of one of our parameters from one library's order to the other's. */
export function reorder(
  parameter: NamedShape,
  values: Float32Array,
  direction: 'fromTorch' | 'toTorch',
): Float32Array {
  return isReordered(parameter) ? reorderValues(parameter.shape, values, direction) : values;
}
