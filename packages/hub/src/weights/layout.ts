// PyTorch keeps a convolution as [out, in, height, width] and a linear layer as [out, in]. We keep [height, width, in, out] and [in, out].
export interface NamedShape {
  name: string;
  shape: readonly number[];
  /** Both keep a table of embeddings alike. A table of labels is known by its name. */
  isTable?: boolean;
}

export const isLabelTable = (name: string): boolean =>
  /(class_embedding|embedding_table)\.weight$/.test(name);

const isReordered = ({ name, shape, isTable }: NamedShape): boolean =>
  shape.length > 1 && !isTable && !isLabelTable(name);

export function torchShape(parameter: NamedShape): readonly number[] {
  const { shape } = parameter;
  return isReordered(parameter) ? [...shape.slice(-2).reverse(), ...shape.slice(0, -2)] : shape;
}

/** Outputs that are moved together, so that both orders are read and written by whole cache lines. */
const BLOCK = 32;

/** Moves the values of one of our parameters from one library's order to the other's. */
export function reorder<Values extends Float32Array | Uint16Array>(
  parameter: NamedShape,
  values: Values,
  direction: 'fromTorch' | 'toTorch',
): Values {
  if (!isReordered(parameter)) return values;
  const [outputs, inputs] = torchShape(parameter);
  const fanIn = values.length / outputs;
  const taps = fanIn / inputs;
  const result = new (values.constructor as new (length: number) => Values)(values.length);
  for (let first = 0; first < outputs; first += BLOCK) {
    const count = Math.min(BLOCK, outputs - first);
    for (let entry = 0; entry < fanIn; entry++) {
      const ours = ((entry % taps) * inputs + Math.floor(entry / taps)) * outputs + first;
      const theirs = first * fanIn + entry;
      if (direction === 'fromTorch')
        for (let i = 0; i < count; i++) result[ours + i] = values[theirs + i * fanIn];
      else for (let i = 0; i < count; i++) result[theirs + i * fanIn] = values[ours + i];
    }
  }
  return result;
}
