import { execFileSync } from 'node:child_process';
import { encodePng } from '@langevin/data/node';
import { expect, test } from 'vitest';
import { python } from '../../scripts/python.js';

const PICTURE = { data: Uint8Array.of(1, 2, 3), height: 1, width: 1, channels: 3 };
const READ = `import io, json, sys
from PIL import Image
image = Image.open(io.BytesIO(sys.stdin.buffer.read()))
print(json.dumps([image.text, image.getpixel((0, 0))]))`;

test('Pillow reads the texts of a PNG, which are tEXt where Latin-1 will do', async () => {
  const text = { parameters: 'zwei Bären\nSteps: 4', 'Crème brûlée': '狐 🦊\t\r', Empty: '' };
  const input = Buffer.from(await encodePng(PICTURE, { text }));
  expect(JSON.parse(execFileSync(python(), ['-c', READ], { input, encoding: 'utf8' }))).toEqual([
    text,
    [1, 2, 3],
  ]);
  expect(input.toString('latin1').match(/[ti][ET]Xt/g)).toEqual(['tEXt', 'iTXt', 'tEXt']);
});

test.each([
  [{ Title: 'a\0b' }, 'NUL'],
  [{ 狐: 'a' }, 'keyword'],
  [{ Title: 3 }, 'text.Title'],
])('%j is refused', (text, message) => expect(encodePng(PICTURE, { text })).rejects.toThrow(message));
