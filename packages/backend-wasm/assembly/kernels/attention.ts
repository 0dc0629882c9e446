import { gemm } from '../gemm';
import { Address, at, atOrZeros, blocksOf, roundUp, scratch, ZEROS } from '../memory';
import { holdLoops, releaseLoops } from '../native';
import { packRows, transpose } from '../runs';
import { AFTER_ALL_KEYS, addBias, dotProducts, hideKeys, transposeQueries } from '../scores';
import { CORRECTION, QUERIES, RUNNING_FLOATS, SHARE, scaleColumns, softmaxStep } from '../softmax';
import { offsetOf, View } from '../view';

/** The keys of one step, whose scores stay in the first-level cache. In step with src/kernels/attention.ts. */
const KEYS = 96;

/**
 * An item is `groups` tables of queries of one head of one sample, which take turns with each block of keys.
 * `biasView` tells where each head's bias starts.
 */
export function attention(
  begin: i32,
  end: i32,
  y: Address,
  groups: i32,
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
  const blocks = blocksOf(queries, groups * QUERIES);
  const pitch = roundUp(headWidth, 16) | 16;
  const table = scratch;
  const spare = at(table, KEYS * QUERIES);
  const keys = at(spare, KEYS * QUERIES);
  const values = at(keys, KEYS * pitch);
  holdLoops();
  for (let item = begin; item < end; item++) {
    // It counts the heads of all samples.
    const head = item / blocks;
    const sample = head / heads;
    const keyHead = sample * tokens * keyWidth + ((head % heads) / (heads / keyHeads)) * headWidth;
    const firstQuery = (item % blocks) * groups * QUERIES;
    const endQuery = min(queries, firstQuery + groups * QUERIES);
    const endKey = causal ? min(tokens, endQuery) : tokens;
    for (let firstKey = 0; firstKey < endKey; firstKey += KEYS) {
      const keyCount = min(KEYS, endKey - firstKey);
      packRows(keys, pitch, at(key, keyHead + firstKey * keyWidth), keyWidth, keyCount, headWidth);
      packRows(values, pitch, at(value, keyHead + firstKey * keyWidth), keyWidth, keyCount, headWidth);
      let running = at(values, KEYS * pitch);
      for (let first = firstQuery; first < endQuery; first += QUERIES) {
        const transposed = at(running, RUNNING_FLOATS);
        const sums = at(transposed, headWidth * QUERIES);
        const count = min(QUERIES, queries - first);
        const block = (sample * queries + first) * width + (head % heads) * headWidth;
        if (firstKey === 0) transposeQueries(transposed, at(query, block), width, count, headWidth);
        dotProducts(table, keys, pitch, transposed, count, keyCount, headWidth);
        if (bias) {
          const corner = at(bias, offsetOf(biasView, head) + first * tokens + firstKey);
          addBias(table, spare, corner, tokens, count, keyCount, scale);
        }
        const position = causal ? first - firstKey : AFTER_ALL_KEYS;
        hideKeys(table, atOrZeros(mask, sample * tokens + firstKey), position, count, keyCount);
        softmaxStep(table, running, count, keyCount, bias ? 1 : scale, firstKey === 0);
        if (firstKey > 0) scaleColumns(sums, running, CORRECTION, count, headWidth);
        const start = firstKey > 0 ? sums : ZEROS;
        gemm(
          sums,
          QUERIES,
          start,
          QUERIES,
          values,
          1,
          pitch,
          table,
          QUERIES,
          headWidth,
          roundUp(count, 8),
          keyCount,
        );
        if (firstKey + keyCount === endKey) {
          scaleColumns(sums, running, SHARE, count, headWidth);
          transpose(at(y, block), width, sums, QUERIES, headWidth, count);
        }
        running = at(sums, headWidth * QUERIES);
      }
    }
  }
  releaseLoops();
}
