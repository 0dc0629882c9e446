// Tables that say something of each image: metadata.csv, metadata.jsonl and dataset.json. All are read as streams.
import { pipeline, Readable } from 'node:stream';
import { decodeTextStream } from '@langevin/config';
import { JSONParser, TokenType } from '@streamparser/json';
import { parse } from 'csv-parse';
import { baseOf, type DataFile } from '../folders/file-tree.js';
import type { Warnings } from '../warnings.js';

const MAX_TABLE_BYTES = 2 ** 29;
const MAX_ROW_LENGTH = 2 ** 20;
const MAX_DEPTH = 64;
/** The header of a CSV file is looked for within this many characters. */
const HEAD_LENGTH = 2 ** 16;
const DELIMITERS = [',', ';', '\t', '|'];
const LINE_END = /\r\n|\r|\n/;

/** The names that the column of file names goes by, the likeliest first. */
export const FILE_COLUMNS = [
  'filename',
  'imagefilename',
  'file',
  'filepath',
  'imagepath',
  'imagename',
  'image',
  'path',
  'imageid',
  'id',
];

/** Cells by their column's name, in lower case and with letters and digits only. */
export type Row = ReadonlyMap<string, unknown>;

const columnName = (heading: string): string => heading.toLowerCase().replace(/[^\p{L}\p{N}]/gu, '');

export const isTable = ({ name }: DataFile): boolean =>
  /^(metadata\.(csv|tsv|jsonl)|dataset\.json)$/i.test(baseOf(name));

type Text = () => AsyncIterable<string>;
type OnBadRow = (line: number) => void;

async function headOf(text: Text): Promise<string> {
  let head = '';
  for await (const chunk of text()) {
    head += chunk;
    if (head.length >= HEAD_LENGTH) break;
  }
  return head;
}

/** The first line that names a column of files. Titles and comments may stand above it. */
async function findHeader(text: Text): Promise<{ delimiter: string; offset: number; line: number }> {
  const head = await headOf(text);
  const lines = [...head.matchAll(/([^\r\n]*)(\r\n|\r|\n|$)/g)];
  for (const [line, { 1: contents, index: offset }] of lines.entries()) {
    const delimiter = DELIMITERS.find((candidate) => {
      const cells = contents.split(candidate);
      return cells.length > 1 && cells.some((cell) => FILE_COLUMNS.includes(columnName(cell)));
    });
    if (delimiter) return { delimiter, offset, line };
  }
  throw new Error('it has no header with file_name and another column');
}

async function* from(text: Text, offset: number): AsyncGenerator<string> {
  let passed = 0;
  for await (const chunk of text()) {
    yield chunk.slice(Math.max(0, offset - passed));
    passed += chunk.length;
  }
}

/** The parser leaves a cell its quotes if anything follows them, even a space. */
const cellOf = (cell = ''): string => /^"(.*)"\s+$/s.exec(cell)?.[1] ?? cell;

async function* csvRows(text: Text, onBadRow: OnBadRow): AsyncGenerator<Row> {
  const { delimiter, offset, line } = await findHeader(text);
  const parser = parse({
    delimiter,
    record_delimiter: ['\r\n', '\n', '\r'],
    max_record_size: MAX_ROW_LENGTH,
    relax_column_count: true,
    relax_quotes: true,
    skip_empty_lines: true,
    // Trimming the right as well would refuse a cell that goes on after a quoted word.
    ltrim: delimiter !== '\t',
    info: true,
  });
  // An error of either end reaches the loop through the parser.
  pipeline(Readable.from(from(text, offset)), parser, () => {});
  let columns: string[] | undefined;
  for await (const { record, info } of parser as AsyncIterable<{
    record: string[];
    info: { lines: number };
  }>) {
    if (!columns) columns = record.map(columnName);
    else if (record.slice(columns.length).some((cell) => cellOf(cell).trim())) onBadRow(line + info.lines);
    else if (record.some((cell) => cellOf(cell).trim()))
      // Reversed, so that the first of two columns with one name counts.
      yield new Map(columns.map((column, index) => [column, cellOf(record[index])] as const).reverse());
  }
}

async function* linesOf(text: Text): AsyncGenerator<string> {
  let rest = '';
  for await (const chunk of text()) {
    // A carriage return at the end may be half of a line's end.
    const joined = rest + chunk;
    const held = joined.endsWith('\r') ? '\r' : '';
    const lines = joined.slice(0, joined.length - held.length).split(LINE_END);
    if (lines.some((line) => line.length > MAX_ROW_LENGTH))
      throw new Error('a line is over the limit of 1 MiB');
    rest = lines.pop() + held;
    yield* lines;
  }
  yield rest;
}

function objectIn(line: string): object | undefined {
  try {
    const value: unknown = JSON.parse(line.replace(/,\s*$/, ''));
    return typeof value === 'object' && value !== null && !Array.isArray(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

const rowOf = (object: object): Row =>
  new Map(Object.entries(object).map(([key, value]) => [columnName(key), value]));

/** The members of one JSON document that `path` selects. */
async function* jsonMembers(text: Text, path: string): AsyncGenerator<{ key: unknown; value: unknown }> {
  const parser = new JSONParser({ paths: [path], keepStack: false, stringBufferSize: 2 ** 16 });
  const members: { key: unknown; value: unknown }[] = [];
  parser.onValue = ({ key, value }) => members.push({ key, value });
  let depth = 0;
  parser.onToken = ({ token }) => {
    if (token === TokenType.RIGHT_BRACE || token === TokenType.RIGHT_BRACKET) depth--;
    if ((token === TokenType.LEFT_BRACE || token === TokenType.LEFT_BRACKET) && ++depth > MAX_DEPTH)
      throw new Error(`it nests deeper than the limit of ${MAX_DEPTH} levels`);
  };
  for await (const chunk of text()) {
    try {
      parser.write(chunk);
    } catch (error) {
      if (depth > MAX_DEPTH) throw error;
      throw new Error(`it is not valid JSON: ${(error as Error).message}`);
    }
    yield* members.splice(0);
  }
  if (!parser.isEnded) throw new Error('it is empty or cut off');
}

/** An object on each line, or one array of them. */
async function* jsonlRows(text: Text, onBadRow: OnBadRow): AsyncGenerator<Row> {
  if (/^\s*\[/.test(await headOf(text))) {
    for await (const { value } of jsonMembers(text, '$.*')) yield rowOf(Object(value));
    return;
  }
  let number = 0;
  for await (const line of linesOf(text)) {
    number++;
    const object = objectIn(line);
    if (object) yield rowOf(object);
    else if (line.trim()) onBadRow(number);
  }
}

/** StyleGAN's and EDM's { "labels": [[file, label], …] }. */
async function* styleGanRows(text: Text): AsyncGenerator<Row> {
  if (/"labels"\s*:\s*(\[\s*\]|\{\s*\})/.test(await headOf(text))) throw new Error('it has no rows');
  for await (const { key, value } of jsonMembers(text, '$.labels.*')) {
    const [filename, label] = typeof key === 'string' ? [key, value] : Array.isArray(value) ? value : [];
    yield rowOf({ filename, label });
  }
}

/** The rows of a table. One that cannot be parsed is counted and passed over, unless most are such. */
export async function* tableRows(
  file: DataFile,
  warnings: Warnings,
  signal?: AbortSignal,
): AsyncGenerator<Row> {
  if (file.size > MAX_TABLE_BYTES) throw new Error('it is over the limit of 512 MiB');
  const text: Text = () => decodeTextStream(file.stream(), file.path);
  if (!/\S/.test(await headOf(text)) && file.size < HEAD_LENGTH) throw new Error('it is empty');
  let [good, bad, firstFault] = [0, 0, ''];
  const passOver =
    (fault: string): OnBadRow =>
    (line) => {
      if (bad++ === 0) firstFault = `${fault}, as line ${line}`;
      warnings.count(`Passed over in ${file.path}, ${fault}`, 'row', `line ${line}`);
    };
  const isStyleGan = /\.json$/i.test(file.name);
  const rows = isStyleGan
    ? styleGanRows(text)
    : /\.jsonl$/i.test(file.name)
      ? jsonlRows(text, passOver('not being one JSON object on one line'))
      : csvRows(text, passOver('having more cells than the header'));
  for await (const row of rows) {
    signal?.throwIfAborted();
    good++;
    yield row;
  }
  if (bad > good) throw new Error(`most rows are faulty, ${firstFault}`);
  // A dataset.json with no labels is how StyleGAN says that there are no classes.
  if (good === 0 && !isStyleGan) throw new Error('it has no rows');
}
