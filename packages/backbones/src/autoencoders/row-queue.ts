import * as tf from '@tensorflow/tfjs-core';

/** Rows of one picture that wait to be read, in tiles of [1, rows, width, channels]. It owns its tiles. */
export class RowQueue {
  #tiles: tf.Tensor[] = [];
  /** The rows of the first tile that are gone already. */
  #skipped = 0;
  rows = 0;

  push(tile: tf.Tensor): void {
    this.#tiles.push(tile);
    this.rows += tile.shape[1] as number;
  }

  /** The first `count` rows, of which all but the first `dropped` stay in the queue. */
  take(count: number, dropped = count): tf.Tensor {
    const taken = tf.tidy(() => {
      const pieces: tf.Tensor[] = [];
      for (let [first, left] = [this.#skipped, count]; left > 0; first = 0) {
        const tile = this.#tiles[pieces.length];
        const rows = Math.min(left, (tile.shape[1] as number) - first);
        pieces.push(rows === tile.shape[1] ? tile : tf.slice(tile, [0, first], [1, rows]));
        left -= rows;
      }
      return tf.concat(pieces, 1);
    });
    this.rows -= dropped;
    this.#skipped += dropped;
    const left = (): number => (this.#tiles[0]?.shape[1] ?? Number.POSITIVE_INFINITY) - this.#skipped;
    while (left() <= 0) {
      this.#skipped = -left();
      this.#tiles.shift()?.dispose();
    }
    // A few rows must not keep a whole tile alive.
    if (this.#skipped > 0 && left() < dropped) {
      const [tile] = this.#tiles;
      this.#tiles[0] = tf.slice(tile, [0, this.#skipped]);
      this.#skipped = 0;
      tile.dispose();
    }
    return taken;
  }

  /** Another queue of the same rows, which shares their memory. */
  clone(): RowQueue {
    const copy = new RowQueue();
    copy.#tiles = this.#tiles.map((tile) => tf.clone(tile));
    [copy.#skipped, copy.rows] = [this.#skipped, this.rows];
    return copy;
  }

  dispose(): void {
    tf.dispose(this.#tiles);
  }
}
