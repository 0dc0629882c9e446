import { byteLengthOf, bytesOf, decodeValues, FORMATS, readStored } from '@langevin/backend/internal';
import { expectingFinite } from '@langevin/files';
import { expect, test } from 'vitest';

test.each(Object.keys(FORMATS))(
  '%s is refused exactly where it decodes to something that is not finite',
  (format) => {
    const { blockValues, blockBytes } = FORMATS[format];
    const verdicts = new Set();
    // A block's floats are at its start or at its end.
    for (const at of [...Array(blockBytes).keys()].filter((at) => at < 8 || at >= blockBytes - 4))
      for (const bytePair of [
        [0xff, 0xff],
        [0x7c, 0x7c],
        [0x7b, 0x7b],
        [0x80, 0x7f],
      ]) {
        const bytes = new Uint8Array(byteLengthOf(format, 2 * blockValues) + 1);
        bytes.set(bytePair, blockBytes + at);
        const weight = { shape: [2 * blockValues], format, bytes: bytesOf(bytes) };
        let isRefused = false;
        const checked = expectingFinite(weight, () => (isRefused = true));
        readStored(checked, 0, blockValues);
        readStored(checked, blockValues, blockValues);
        expect(isRefused).toBe(!decodeValues(format, bytes.subarray(0, -1)).every(Number.isFinite));
        verdicts.add(isRefused);
      }
    expect(verdicts.size).toBe(2);
  },
);
