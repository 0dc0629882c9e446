import * as tf from '@tensorflow/tfjs-core';

type Tensors = Readonly<Record<string, tf.Tensor | undefined>>;

/** The entries `first` to `first + count − 1` of a list that repeats. */
const cycled = <T>(list: readonly T[], first: number, count: number): T[] =>
  Array.from({ length: count }, (_, index) => list[(first + index) % list.length]);

function cycledRows(tensor: tf.Tensor, first: number, count: number): tf.Tensor {
  const [rows] = tensor.shape;
  return tf.tidy(() => {
    const pieces: tf.Tensor[] = [];
    for (let at = first % rows, left = count; left > 0; left -= rows - at, at = 0)
      pieces.push(tf.slice(tensor, at, Math.min(left, rows - at)));
    return tf.concat(pieces);
  });
}

function mapTensors(tensors: Tensors, change: (tensor: tf.Tensor, name: string) => tf.Tensor): Tensors {
  return Object.fromEntries(
    Object.entries(tensors).flatMap(([name, tensor]) => (tensor ? [[name, change(tensor, name)]] : [])),
  );
}

/**
 * All that a model is told of a batch besides the noise level: labels and named tensors, with a row for each sample.
 * Only the backbone looks inside. `slice`, `repeat` and `join` make new tensors, which `dispose` or `tf.tidy` frees.
 */
export class Conditioning {
  constructor(
    readonly labels?: readonly number[],
    readonly tensors: Tensors = {},
    /** The samples whose tensors are withheld. */
    readonly dropped: readonly boolean[] = [false],
  ) {}

  get hasTensors(): boolean {
    return Object.values(this.tensors).some(Boolean);
  }

  /** `count` rows from `first` on. Each part repeats past its end, so sample i gets row i mod k. */
  slice(first: number, count: number): Conditioning {
    return new Conditioning(
      this.labels && cycled(this.labels, first, count),
      mapTensors(this.tensors, (tensor) => cycledRows(tensor, first, count)),
      cycled(this.dropped, first, count),
    );
  }

  /** Each row `times` times in a row. */
  repeat(times: number): Conditioning {
    const rows = Array.from({ length: this.#size * times }, (_, index) => Math.floor(index / times));
    const dropped = cycled(this.dropped, 0, this.#size);
    return new Conditioning(
      this.labels && rows.map((row) => (this.labels as readonly number[])[row]),
      mapTensors(this.tensors, (tensor) =>
        tf.tidy(() => tf.concat(rows.map((row) => tf.slice(tensor, row, 1)))),
      ),
      rows.map((row) => dropped[row]),
    );
  }

  /** These rows and then those of `other`, which has the same parts. */
  join(other: Conditioning): Conditioning {
    return new Conditioning(
      this.labels && [...this.labels, ...(other.labels ?? [])],
      mapTensors(this.tensors, (tensor, name) => tf.concat([tensor, other.tensors[name] as tf.Tensor])),
      [this, other].flatMap((each) => cycled(each.dropped, 0, each.#size)),
    );
  }

  /** Withholds all from the chosen samples, by default from every one. It shares the tensors. */
  drop(nullLabel: number | undefined, isChosen: (sample: number) => boolean = () => true): Conditioning {
    return new Conditioning(
      this.labels?.map((label, sample) => (isChosen(sample) ? (nullLabel ?? label) : label)),
      this.tensors,
      cycled(this.dropped, 0, this.#size).map((before, sample) => before || isChosen(sample)),
    );
  }

  /** It shares the tensors. */
  withLabels(labels: readonly number[] | undefined): Conditioning {
    return new Conditioning(labels, this.tensors, this.dropped);
  }

  dispose(): void {
    for (const tensor of Object.values(this.tensors)) tensor?.dispose();
  }

  get #size(): number {
    return this.labels?.length ?? Object.values(this.tensors).find(Boolean)?.shape[0] ?? this.dropped.length;
  }
}
