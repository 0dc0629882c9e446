import * as fs from 'node:fs';

export interface Row {
  step: number;
  /** `null` where it was not finite. */
  loss: number | null;
  validationLoss?: number | null;
  stage?: string;
}

export const jsonLines = (rows: readonly Row[]): string =>
  rows.map((row) => `${JSON.stringify(row)}\n`).join('');

/** metrics.jsonl, with one row a step. */
export class MetricsLog {
  /** The columns that the plot needs. */
  readonly rows: Row[] = [];
  readonly #path: string;
  readonly #descriptor: number;

  /** Rows after `lastStep` are dropped: the checkpoint does not have those steps, so they run again. */
  constructor(path: string, lastStep: number) {
    const bytes = fs.existsSync(path) ? fs.readFileSync(path) : Buffer.alloc(0);
    let kept = 0;
    for (let end = bytes.indexOf('\n'); end >= 0; end = bytes.indexOf('\n', kept)) {
      const row = parseRow(bytes.toString('utf8', kept, end));
      if (row && row.step > lastStep) break;
      if (row) this.#remember(row);
      kept = end + 1;
    }
    this.#path = path;
    this.#descriptor = fs.openSync(path, 'a');
    fs.ftruncateSync(this.#descriptor, kept);
  }

  append(row: Row): void {
    try {
      fs.writeFileSync(this.#descriptor, jsonLines([row]));
    } catch (error) {
      throw Object.assign(error as Error, { path: this.#path });
    }
    this.#remember(row);
  }

  flush(): void {
    fs.fsyncSync(this.#descriptor);
  }

  close(): void {
    fs.closeSync(this.#descriptor);
  }

  #remember({ step, loss, validationLoss, stage }: Row): void {
    this.rows.push({ step, loss, validationLoss, stage });
  }
}

function parseRow(line: string): Row | undefined {
  try {
    return JSON.parse(line);
  } catch {
    return undefined;
  }
}
