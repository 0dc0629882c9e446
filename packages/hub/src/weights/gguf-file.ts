// GGUF: a header, which @huggingface/gguf reads, and then the tensors' blocks in PyTorch's order.
import { GGMLQuantizationType, gguf } from '@huggingface/gguf';
import { byteLengthOf, FORMATS, type FormatName, isQuantized } from '@langevin/backend/internal';
import { InputError } from '@langevin/config';
import { type ByteSource, type StoredTensor, sliceOf, storedTensor } from '@langevin/files';
import * as z from 'zod';

const BY_TYPE = new Map<string, FormatName>([
  ['F32', 'float32'],
  ['F16', 'float16'],
  ['BF16', 'bfloat16'],
  ...(Object.keys(FORMATS) as FormatName[])
    .filter(isQuantized)
    .map((name) => [name.toUpperCase(), name] as const),
]);

const shapeSchema = z.array(z.coerce.number().int().min(0));
const sizeOf = (shape: readonly number[]): number => shape.reduce((product, axis) => product * axis, 1);

/** The library reads only by ranges of a URL. This answers them from `source`, so no request is made. */
function readHeader(source: ByteSource): ReturnType<typeof gguf> {
  const answer = async (_: unknown, request?: RequestInit): Promise<Response> => {
    const [first, last] = String(new Headers(request?.headers).get('range')).match(/\d+/g)?.map(Number) ?? [];
    if (first >= source.length) throw new Error('its header does not end');
    return new Response(source.subarray(first, Math.min(last + 1, source.length)) as Uint8Array<ArrayBuffer>);
  };
  return gguf('https://file.invalid/', { fetch: answer });
}

/** Checks where every tensor lies, and reads none. `name` stands for the file in errors. */
export async function readGguf(source: ByteSource, name: string): Promise<Map<string, StoredTensor>> {
  const fail = (fault: string): never => {
    throw new InputError(`${name} ${fault}`);
  };
  const { metadata, tensorInfos, tensorDataOffset, littleEndian } = await readHeader(source).catch(
    (error: Error) => fail(`cannot be read as GGUF: ${error.message}.`),
  );
  if (!littleEndian) fail('was saved on a big-endian machine.');
  if (tensorDataOffset > source.length) fail('is cut off inside its header.');
  const tensors = new Map<string, StoredTensor>();
  for (const { name: key, shape: axes, dtype, offset } of tensorInfos) {
    const type = GGMLQuantizationType[dtype] ?? `type ${dtype}`;
    const format = BY_TYPE.get(type);
    // The fastest axis comes first. ComfyUI's converter reshapes a tensor whose rows do not fill whole blocks.
    const written = axes.map(Number).reverse();
    const original = (metadata as Record<string, unknown>)[`comfy.gguf.orig_shape.${key}`];
    const shape = shapeSchema.safeParse(original ?? written).data;
    const count = sizeOf(written);
    if (!shape || sizeOf(shape) !== count || (format && count % FORMATS[format].blockValues !== 0))
      return fail(`is damaged: the shape of tensor "${key}" does not fit its blocks.`);
    const [start, length] = [Number(tensorDataOffset + offset), format ? byteLengthOf(format, count) : 0];
    if (start + length > source.length)
      fail(`is cut off: it has ${source.length} bytes, and "${key}" ends at ${start + length}.`);
    const refuse = (): never =>
      fail(`holds tensor "${key}" as ${type}. Only ${[...BY_TYPE.keys()].join(', ')} can be read.`);
    tensors.set(
      key,
      storedTensor(
        { shape, type, format },
        () => (format ? sliceOf(source, start, length) : refuse()),
        refuse,
      ),
    );
  }
  return tensors;
}
