// A tensor that Langevin writes says so, which tells it from a model that happens to have the same name.
import { FileSource } from '@langevin/models/node';
import { readSafetensors } from '@langevin/models/safetensors';

/** The metadata of a safetensors file, and the names of its tensors. Any other file has neither. */
export function headerOf(path: string): { metadata: Readonly<Record<string, string>>; names: string[] } {
  let source: FileSource | undefined;
  try {
    source = new FileSource(path);
    const { metadata, tensors } = readSafetensors(source);
    return { metadata, names: [...tensors.keys()] };
  } catch {
    return { metadata: {}, names: [] };
  } finally {
    source?.close();
  }
}

/** The metadata that signs a safetensors file. */
export const TENSOR_SIGNATURE = { software: 'Langevin' };

/** The name of the one tensor in a signed safetensors file. */
export function signatureOfTensor(path: string): string | undefined {
  const { metadata, names } = headerOf(path);
  return metadata.software === TENSOR_SIGNATURE.software && names.length === 1 ? names[0] : undefined;
}
