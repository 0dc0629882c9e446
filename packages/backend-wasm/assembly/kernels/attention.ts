import { Address, at, atOrZeros, blocksOf, ZEROS } from '../memory';
import { multiply } from '../multiply';
import { holdLoops, releaseLoops } from '../native';
import { dotProducts, QUERIES, scoreTable, softmaxColumns } from '../scores';

/** An item is a block of queries of one head of one sample. */
export function attention(
  begin: i32,
  end: i32,
  y: Address,
  query: Address,
  key: Address,
  value: Address,
  mask: Address,
  queries: i32,
  tokens: i32,
  width: i32,
  heads: i32,
): void {
  const headWidth = width / heads;
  const blocks = blocksOf(queries, QUERIES);
  const p = scoreTable(0, tokens, headWidth);
  holdLoops();
  for (let item = begin; item < end; item++) {
    const sample = item / (blocks * heads);
    const channel = ((item / blocks) % heads) * headWidth;
    const head = sample * tokens * width + channel;
    const first = (item % blocks) * QUERIES;
    const count = min(QUERIES, queries - first);
    const block = (sample * queries + first) * width + channel;
    dotProducts(p, at(key, head), at(query, block), count, tokens, width, headWidth);
    softmaxColumns(p, atOrZeros(mask, sample * tokens), count, tokens, 1 / sqrt<f32>(<f32>headWidth));
    multiply(
      at(y, block),
      width,
      ZEROS,
      0,
      p,
      1,
      QUERIES,
      at(value, head),
      width,
      1,
      count,
      headWidth,
      tokens,
    );
  }
  releaseLoops();
}
