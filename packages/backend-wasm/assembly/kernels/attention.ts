import { Address, at, atOrZeros, blocksOf } from '../memory';
import { holdLoops, releaseLoops } from '../native';
import {
  AFTER_ALL_KEYS,
  addBias,
  dotProducts,
  QUERIES,
  scoreTable,
  softmaxColumns,
  weighKeys,
} from '../scores';
import { offsetOf, View } from '../view';

/** An item is a block of queries of one head of one sample. `biasView` tells where each head's bias starts. */
export function attention(
  begin: i32,
  end: i32,
  y: Address,
  query: Address,
  key: Address,
  value: Address,
  mask: Address,
  bias: Address,
  biasView: View,
  queries: i32,
  tokens: i32,
  heads: i32,
  keyHeads: i32,
  headWidth: i32,
  causal: i32,
  scale: f32,
): void {
  const width = heads * headWidth;
  const keyWidth = keyHeads * headWidth;
  const blocks = blocksOf(queries, QUERIES);
  const p = scoreTable(0, tokens, headWidth);
  const spare = scoreTable(1, tokens, headWidth);
  holdLoops();
  for (let item = begin; item < end; item++) {
    // It counts the heads of all samples.
    const head = item / blocks;
    const sample = head / heads;
    const keyHead = sample * tokens * keyWidth + ((head % heads) / (heads / keyHeads)) * headWidth;
    const first = (item % blocks) * QUERIES;
    const count = min(QUERIES, queries - first);
    const block = (sample * queries + first) * width + (head % heads) * headWidth;
    const position = causal ? first : AFTER_ALL_KEYS;
    const visible = min(tokens, position + count);
    dotProducts(p, at(key, keyHead), keyWidth, at(query, block), width, count, visible, headWidth);
    if (bias)
      addBias(p, spare, at(bias, offsetOf(biasView, head) + first * tokens), tokens, count, visible, scale);
    softmaxColumns(p, atOrZeros(mask, sample * tokens), position, count, visible, bias ? 1 : scale);
    weighKeys(at(y, block), width, p, at(value, keyHead), keyWidth, count, visible, headWidth);
  }
  releaseLoops();
}
