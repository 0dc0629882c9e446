// What the first bytes of a file rule out, which spares decoding it to see.
import type { DataFile } from '../folders/file-tree.js';

const HEAD_BYTES = 2 ** 16;

interface StoredChannels {
  mayHaveColour: boolean;
  mayHaveAlpha: boolean;
}

async function headOf(file: DataFile): Promise<Buffer> {
  if (file.size > HEAD_BYTES) for await (const chunk of file.stream()) return chunk;
  return file.read();
}

/** From the header of a JPEG file's first frame, if `head` reaches it. */
export function jpegComponents(head: Buffer): number | undefined {
  if (head[0] !== 0xff || head[1] !== 0xd8) return undefined;
  for (let at = 2; at + 9 < head.length && head[at] === 0xff; at += 2 + head.readUInt16BE(at + 2))
    if (head[at + 1] >= 0xc0 && head[at + 1] <= 0xc3) return head[at + 9];
  return undefined;
}

export async function storedChannels(file: DataFile): Promise<StoredChannels> {
  // A file that cannot be read is named when it is decoded.
  const head = await headOf(file).catch(() => Buffer.alloc(0));
  const magic = head.toString('latin1', 0, 4);
  if (magic === '\x89PNG') {
    const [colourType, firstData] = [head[25], head.indexOf('IDAT')];
    return {
      mayHaveColour: (colourType & 2) !== 0,
      mayHaveAlpha: (colourType & 4) !== 0 || firstData < 0 || head.subarray(0, firstData).includes('tRNS'),
    };
  }
  if (magic.startsWith('\xff\xd8')) return { mayHaveColour: jpegComponents(head) !== 1, mayHaveAlpha: false };
  if (/^P[1-6]/.test(magic)) return { mayHaveColour: /^P[36]/.test(magic), mayHaveAlpha: false };
  return { mayHaveColour: true, mayHaveAlpha: true };
}
