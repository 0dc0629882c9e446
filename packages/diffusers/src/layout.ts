// PyTorch keeps a convolution as [out, in, height, width] and a linear layer as [out, in]. We keep [height, width, in, out] and [in, out].
interface Named {
  name: string;
  shape: readonly number[];
}

export const isLabelTable = (name: string): boolean =>
  /(class_embedding|embedding_table)\.weight$/.test(name);

const isReordered = ({ name, shape }: Named): boolean => shape.length > 1 && !isLabelTable(name);

export function torchShape(parameter: Named): readonly number[] {
  const { shape } = parameter;
  return isReordered(parameter) ? [...shape.slice(-2).reverse(), ...shape.slice(0, -2)] : shape;
}

/** Moves the values of one of our parameters from one library's order to the other's. */
export function reorder(
  parameter: Named,
  values: Float32Array,
  direction: 'fromTorch' | 'toTorch',
): Float32Array {
  if (!isReordered(parameter)) return values;
  const [outputs, inputs] = torchShape(parameter);
  const taps = values.length / (outputs * inputs);
  const result = new Float32Array(values.length);
  const fromTorch = direction === 'fromTorch';
  for (let input = 0; input < inputs; input++) {
    for (let output = 0; output < outputs; output++) {
      for (let tap = 0; tap < taps; tap++) {
        const ours = (tap * inputs + input) * outputs + output;
        const theirs = (output * inputs + input) * taps + tap;
        result[fromTorch ? ours : theirs] = values[fromTorch ? theirs : ours];
      }
    }
  }
  return result;
}
