import { Address, at, atOrZeros, ZEROS } from '../memory';
import { callerScratch, multiply } from '../multiply';
import { finishLoops, holdLoops, Loop, native, releaseLoops } from '../native';
import { transpose, zeroRun } from '../runs';
import { AFTER_ALL_KEYS, addBias, dotProducts, hideKeys, transposeQueries } from '../scores';
import { QUERIES, RUNNING_FLOATS, SHARE, scaleColumns, softmaxStep } from '../softmax';
import { mul, mulAdd, read, splat, sub, times, write, writeBelow } from '../vector';
import { offsetOf, View } from '../view';

/** sum[t] += Σ table[t, q]·block[q], for one head. Until it `isStarted`, the sum counts as zero. */
// @inline
function addToKeys(
  sum: Address,
  sumWidth: i32,
  isStarted: bool,
  table: Address,
  block: Address,
  width: i32,
  count: i32,
  tokens: i32,
  headWidth: i32,
): void {
  const start = isStarted ? sum : ZEROS;
  multiply(sum, sumWidth, start, sumWidth, table, QUERIES, 1, block, width, 1, tokens, headWidth, count);
}

/** Replaces dP by dS = scale·P·(dP − Σ P·dP). */
function softmaxGradient(dp: Address, p: Address, count: i32, tokens: i32, scale: f32): void {
  if (native(Loop.SoftmaxGradient, dp, p, count, tokens, reinterpret<i32>(scale))) return;
  const end = tokens * QUERIES;
  for (let query = 0; query < count; query += 4) {
    let mean = splat(0);
    for (let index = query; index < end; index += QUERIES)
      mean = mulAdd(read(p, index), read(dp, index), mean);
    for (let index = query; index < end; index += QUERIES) {
      write(dp, index, mul(times(read(p, index), scale), sub(read(dp, index), mean)));
    }
  }
}

/** Writes the table ds, without its scale, as `count` rows of `tokens` entries. Keys past `visible` get 0. */
function writeScores(to: Address, ds: Address, count: i32, visible: i32, tokens: i32, scale: f32): void {
  transpose(to, tokens, ds, QUERIES, visible, count);
  finishLoops();
  for (let query = 0; query < count; query++) {
    const row = at(to, query * tokens);
    for (let key = 0; key < visible; key += 4)
      writeBelow(row, key, visible, times(read(row, key), 1 / scale));
    zeroRun(at(row, visible), tokens - visible);
  }
}

/** An item is one key head of one sample, since the queries of all its heads add to the same keys and values. */
export function attentionGradient(
  begin: i32,
  end: i32,
  dQuery: Address,
  dKey: Address,
  dValue: Address,
  dScores: Address,
  dy: Address,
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
  const group = heads / keyHeads;
  // In step with the scratch size in src/kernels/attention.ts.
  const running = callerScratch();
  const transposed = at(running, RUNNING_FLOATS);
  const p = at(transposed, headWidth * QUERIES);
  const ds = at(p, tokens * QUERIES);
  holdLoops();
  for (let item = begin; item < end; item++) {
    const sample = item / keyHeads;
    const keyHead = sample * tokens * keyWidth + (item % keyHeads) * headWidth;
    const keySum = at(dKey, keyHead);
    const valueSum = at(dValue, keyHead);
    // The first block starts the sums, unless it is causal and so reaches only some keys.
    let isStarted = causal !== 0;
    for (let token = 0; causal && token < tokens; token++) {
      zeroRun(at(keySum, token * keyWidth), headWidth);
      zeroRun(at(valueSum, token * keyWidth), headWidth);
    }
    for (let head = item * group; head < (item + 1) * group; head++) {
      for (let first = 0; first < queries; first += QUERIES) {
        const count = min(QUERIES, queries - first);
        const block = (sample * queries + first) * width + (head % heads) * headWidth;
        const position = causal ? first : AFTER_ALL_KEYS;
        const visible = min(tokens, position + count);
        transposeQueries(transposed, at(query, block), width, count, headWidth);
        dotProducts(p, at(key, keyHead), keyWidth, transposed, count, visible, headWidth);
        if (bias)
          addBias(p, ds, at(bias, offsetOf(biasView, head) + first * tokens), tokens, count, visible, scale);
        hideKeys(p, atOrZeros(mask, sample * tokens), position, count, visible);
        softmaxStep(p, running, count, visible, bias ? 1 : scale, true);
        scaleColumns(p, running, SHARE, count, visible);
        transposeQueries(transposed, at(dy, block), width, count, headWidth);
        dotProducts(ds, at(value, keyHead), keyWidth, transposed, count, visible, headWidth);
        softmaxGradient(ds, p, count, visible, scale);
        if (dScores)
          writeScores(at(dScores, (head * queries + first) * tokens), ds, count, visible, tokens, scale);
        const keys = at(key, keyHead);
        multiply(
          at(dQuery, block),
          width,
          ZEROS,
          0,
          ds,
          1,
          QUERIES,
          keys,
          keyWidth,
          1,
          count,
          headWidth,
          visible,
        );
        addToKeys(keySum, keyWidth, isStarted, ds, at(query, block), width, count, visible, headWidth);
        addToKeys(valueSum, keyWidth, isStarted, p, at(dy, block), width, count, visible, headWidth);
        isStarted = true;
      }
    }
  }
  releaseLoops();
}
