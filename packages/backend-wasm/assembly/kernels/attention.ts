import { Address, at, blocksOf, ZEROS } from '../memory';
import { multiply } from '../multiply';
import { dotProducts, QUERIES, scoreTable, softmaxColumns } from '../scores';

/** An item is a block of queries of one head of one sample. */
export function attention(
  begin: i32,
  end: i32,
  y: Address,
  query: Address,
  key: Address,
  value: Address,
  tokens: i32,
  width: i32,
  heads: i32,
): void {
  const headWidth = width / heads;
  const blocks = blocksOf(tokens, QUERIES);
  const p = scoreTable(0, tokens, headWidth);
  for (let item = begin; item < end; item++) {
    const head = (item / (blocks * heads)) * tokens * width + ((item / blocks) % heads) * headWidth;
    const first = (item % blocks) * QUERIES;
    const count = min(QUERIES, tokens - first);
    const block = head + first * width;
    dotProducts(p, at(key, head), at(query, block), count, tokens, width, headWidth);
    softmaxColumns(p, count, tokens, 1 / sqrt<f32>(<f32>headWidth));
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
}
