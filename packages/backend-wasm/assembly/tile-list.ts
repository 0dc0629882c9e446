// The Winograd tiles of a task. Position 5 of a row or column reaches only the fourth pixel, so a tile that
// the image's edge cuts short does without it: 121 products for a 7×7 image, not 144.
// The list is sorted so that the tiles that need a position are a run.
import { Address, at, blocksOf } from './memory';
import { tileListArea } from './winograd';

enum Cut {
  Right = 0,
  None = 1,
  Bottom = 2,
  Both = 3,
}

/** The list starts with where the tiles of each cut end. Then each tile has a sample, a top and a left. */
// @inline
function entryOf(tile: i32): Address {
  return at(tileListArea(), 4 + 3 * tile);
}

// @inline
function endOf(cut: Cut): i32 {
  return load<i32>(at(tileListArea(), cut));
}

// @inline
function cutOf(rows: i32, columns: i32): Cut {
  if (rows >= 4) return columns >= 4 ? Cut.None : Cut.Right;
  return columns >= 4 ? Cut.Bottom : Cut.Both;
}

/** Lists `count` tiles of a batch of images, from `first` on. */
export function listTiles(first: i32, count: i32, height: i32, width: i32): void {
  const across = blocksOf(width, 4);
  const perImage = across * blocksOf(height, 4);
  let listed = 0;
  for (let cut = Cut.Right; cut <= Cut.Both; cut++) {
    let sample = first / perImage;
    let top = 4 * ((first % perImage) / across);
    let left = 4 * (first % across);
    for (let tile = 0; tile < count && listed < count; tile++) {
      if (cutOf(height - top, width - left) === cut) {
        const entry = entryOf(listed++);
        store<i32>(entry, sample);
        store<i32>(entry, top, 4);
        store<i32>(entry, left, 8);
      }
      left += 4;
      if (left < width) continue;
      left = 0;
      top += 4;
      if (top < height) continue;
      top = 0;
      sample++;
    }
    store<i32>(at(tileListArea(), cut), listed);
  }
}

// @inline
export function sampleOf(tile: i32): i32 {
  return load<i32>(entryOf(tile));
}

// @inline
export function topOf(tile: i32): i32 {
  return load<i32>(entryOf(tile), 4);
}

// @inline
export function leftOf(tile: i32): i32 {
  return load<i32>(entryOf(tile), 8);
}

/** The first listed tile that needs one of the 36 positions. */
// @inline
export function firstTileAt(position: i32): i32 {
  return position % 6 === 5 ? endOf(Cut.Right) : 0;
}

/** How many do. */
// @inline
export function tileCountAt(position: i32): i32 {
  const last = position >= 30 ? Cut.None : position % 6 === 5 ? Cut.Bottom : Cut.Both;
  return endOf(last) - firstTileAt(position);
}

/** About where a tile's pixels are, as a number among those of the whole batch. It serves only to fetch them ahead. */
// @inline
export function pixelNear(tile: i32, height: i32, width: i32): i32 {
  return <i32>((<i64>tile * height * width) / (blocksOf(height, 4) * blocksOf(width, 4)));
}
