// What Langevin draws says so, which tells it from a photo or a model that happens to have the same name.
import { readFileSync, statSync } from 'node:fs';
import { crc32 } from 'node:zlib';
import { FileSource } from '@langevin/models/node';
import { readSafetensors } from '@langevin/models/safetensors';

/** A PNG file's magic number and header chunk, which the signature follows. */
const HEADER = 33;
/** Above any picture that is drawn. */
const MAX_PNG_BYTES = 2 ** 31 - 1;

/** The PNG file with a text chunk that holds `words` and its checksum, so that a retouched copy is no longer ours. */
export function signPng(png: Uint8Array, words: string): Uint8Array {
  const chunk = Buffer.from(`\0\0\0\0tEXtSoftware\0Langevin ${words} ${crc32(png)}\0\0\0\0`, 'latin1');
  chunk.writeUInt32BE(chunk.length - 12, 0);
  chunk.writeUInt32BE(crc32(chunk.subarray(4, -4)), chunk.length - 4);
  return Buffer.concat([png.subarray(0, HEADER), chunk, png.subarray(HEADER)]);
}

/** The words that a PNG file was signed with, if it is unchanged since. */
export function signatureOfPng(path: string): string | undefined {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (!stats?.isFile() || stats.size > MAX_PNG_BYTES) return undefined;
  const bytes = readFileSync(path);
  const [, words] =
    /^tEXtSoftware\0Langevin ([a-z\d-]+) /.exec(bytes.toString('latin1', HEADER + 4, 200)) ?? [];
  if (words === undefined) return undefined;
  const rest = bytes.subarray(HEADER + 12 + bytes.readUInt32BE(HEADER));
  return bytes.equals(signPng(Buffer.concat([bytes.subarray(0, HEADER), rest]), words)) ? words : undefined;
}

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
