export interface Settings {
  threads: number;
  rounds: number;
  /** How long a short step is repeated in each round. */
  seconds: number;
  /** `eager` leaves out `torch.compile` and ONNX Runtime. */
  peers: 'all' | 'eager' | 'none';
}

export type Row = string[];

/** A table of docs/performance.md. Each of its benchmarks gives some of the rows. */
export interface Table {
  columns: Row;
  /** Left out of a run that names no benchmark, to keep that run short. */
  onlyByName?: boolean;
  benchmarks: Record<string, (settings: Settings) => Row[] | Promise<Row[]>>;
}

export const markdownRow = (cells: Row): string => `| ${cells.join(' | ')} |`;

export const markdownHead = (columns: Row): string =>
  `${markdownRow(columns)}\n|${'---|'.repeat(columns.length)}`;

export const repeat = <T>(rounds: number, work: () => T): T[] => Array.from({ length: rounds }, work);
