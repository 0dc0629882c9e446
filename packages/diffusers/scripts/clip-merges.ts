// Writes src/single-file/clip-merges.ts from the path of CLIP's bpe_simple_vocab_16e6.txt.gz.
import { readFileSync, writeFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { byteTokens } from '../src/single-file/clip-tokenizer.js';

/** The file lists more merges than CLIP uses. */
const MERGES = 48_894;

const lines = gunzipSync(readFileSync(process.argv[2])).toString().split('\n');
const ids = new Map(byteTokens().map((token, id) => [token, id]));
const pairs = Buffer.alloc(4 * MERGES);
for (const [rank, line] of lines.slice(1, 1 + MERGES).entries()) {
  const pair = line.split(' ');
  for (const [side, token] of pair.entries())
    pairs.writeUInt16LE(ids.get(token) as number, 4 * rank + 2 * side);
  ids.set(pair.join(''), ids.size);
}

writeFileSync(
  new URL('../src/single-file/clip-merges.ts', import.meta.url),
  `/*! CLIP's vocabulary, from https://github.com/openai/CLIP. Copyright (c) 2021 OpenAI. MIT licence: see NOTICE-CLIP. */
// Written by scripts/clip-merges.ts.

/** In base64: for each merge, the ids of its two tokens, as little-endian 16-bit integers. */
export const CLIP_MERGES: string =
  '${pairs.toString('base64')}';
`,
);
