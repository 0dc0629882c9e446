// ComfyUI's fp8 files, which keep a scale beside each weight.
import { InputError } from '@langevin/config';
import type { StoredTensor } from '@langevin/files';

export type PlacedTensor = Pick<StoredTensor, 'shape' | 'stored'>;

const SCALE = /\.(scale_weight|weight_scale)$/;
/** Marks of such a file, and the scales for rounding a layer's input to fp8, which we do not do. */
const UNUSED = /(^|\.)(scaled_fp8|comfy_quant|scale_input|input_scale)$/;
/** These belong to schemes that scale or shift blocks of a weight. */
const OTHER_SCHEME = /\.(weight_scale_inv|weight_scale_2|weight_zero_point)$/;
const MAX_NOTE_BYTES = 2 ** 12;

/** ComfyUI notes in JSON how a layer was quantised. */
function isRotated(note: StoredTensor): boolean {
  const source = note.source();
  return /"convrot":\s*true/.test(
    new TextDecoder().decode(source.subarray(0, Math.min(source.length, MAX_NOTE_BYTES))),
  );
}

/** Gives each weight its scale, which is then no tensor of its own. `name` stands for the files in errors. */
export function withScales(
  entries: readonly [string, StoredTensor][],
  name: string,
): Map<string, PlacedTensor> {
  const refuse = (what: string): never => {
    throw new InputError(
      `The weights in ${name} are ${what}, which Langevin cannot read. Use a bfloat16, fp8 or GGUF file.`,
    );
  };
  for (const [key, tensor] of entries)
    if (key.endsWith('.comfy_quant') && isRotated(tensor)) refuse(`rotated int8 (ConvRot, by ${key})`);
  const tensors = new Map<string, PlacedTensor>(entries.filter(([key]) => !UNUSED.test(key)));
  for (const [key, tensor] of entries) {
    if (OTHER_SCHEME.test(key)) refuse(`quantised in blocks (by ${key})`);
    const weightKey = key.replace(SCALE, '.weight');
    const weight = SCALE.test(key) && tensors.get(weightKey);
    if (!weight) continue;
    if (tensor.shape.some((axis) => axis !== 1)) refuse(`scaled by rows or blocks (by ${key})`);
    const [scale] = tensor.read();
    if (!Number.isFinite(scale)) throw new InputError(`The tensor ${key} in ${name} is not finite.`);
    tensors.set(weightKey, { shape: weight.shape, stored: () => ({ ...weight.stored(), scale }) });
    tensors.delete(key);
  }
  return tensors;
}
