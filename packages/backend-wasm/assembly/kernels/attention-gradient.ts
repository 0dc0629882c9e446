import { Address, at, atOrZeros, ZEROS } from '../memory';
import { multiply } from '../multiply';
import { holdLoops, Loop, native, releaseLoops } from '../native';
import { dotProducts, QUERIES, scoreTable, softmaxColumns } from '../scores';
import { mul, mulAdd, read, splat, sub, times, write } from '../vector';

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

/** An item is one head of one sample, since all its queries add to the same keys and values. */
export function attentionGradient(
  begin: i32,
  end: i32,
  dQuery: Address,
  dKey: Address,
  dValue: Address,
  query: Address,
  key: Address,
  value: Address,
  dy: Address,
  mask: Address,
  queries: i32,
  tokens: i32,
  width: i32,
  heads: i32,
): void {
  const headWidth = width / heads;
  const scale: f32 = 1 / sqrt<f32>(<f32>headWidth);
  const p = scoreTable(0, tokens, headWidth);
  const ds = scoreTable(1, tokens, headWidth);
  holdLoops();
  for (let item = begin; item < end; item++) {
    const sample = item / heads;
    const channel = (item % heads) * headWidth;
    const head = sample * tokens * width + channel;
    const keySum = at(dKey, head);
    const valueSum = at(dValue, head);
    for (let first = 0; first < queries; first += QUERIES) {
      const count = min(QUERIES, queries - first);
      const block = (sample * queries + first) * width + channel;
      dotProducts(p, at(key, head), at(query, block), count, tokens, width, headWidth);
      softmaxColumns(p, atOrZeros(mask, sample * tokens), count, tokens, scale);
      dotProducts(ds, at(value, head), at(dy, block), count, tokens, width, headWidth);
      softmaxGradient(ds, p, count, tokens, scale);
      multiply(
        at(dQuery, block),
        width,
        ZEROS,
        0,
        ds,
        1,
        QUERIES,
        at(key, head),
        width,
        1,
        count,
        headWidth,
        tokens,
      );
      multiply(
        keySum,
        width,
        first === 0 ? ZEROS : keySum,
        width,
        ds,
        QUERIES,
        1,
        at(query, block),
        width,
        1,
        tokens,
        headWidth,
        count,
      );
      multiply(
        valueSum,
        width,
        first === 0 ? ZEROS : valueSum,
        width,
        p,
        QUERIES,
        1,
        at(dy, block),
        width,
        1,
        tokens,
        headWidth,
        count,
      );
    }
  }
  releaseLoops();
}
