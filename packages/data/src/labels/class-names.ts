// From labels as people write them to numbered classes with names.
import { decodeText, InputError } from '@langevin/config';
import { tidyCaption } from '../captions/captions.js';
import { type DataFile, readWhole } from '../folders/file-tree.js';
import type { NamedBytes } from '../formats/idx.js';
import { counted, type Warnings } from '../warnings.js';

const FEW_CLASSES = 20;
const MAX_NAMES_BYTES = 2 ** 24;
const MAX_NAME_LENGTH = 1000;
const HEADING = /^(#.*|((class|label|category)[ _]?)?(names?)?:?|classes:?|labels:?|categories:?)$/i;
/** What Hugging Face, pandas and spreadsheets write where there is no label. */
const NO_LABEL = /^(|-1|NaN|nan|N\/A|n\/a|<NA>|NULL|null|#N\/A|#[A-Z/0]+[!?])$/;

const isWhole = (label: string): boolean => /^-?\d+$/.test(label);

/** Undoes what cannot be seen or was not meant: odd spaces, control characters and full-width letters. */
const tidy = (text: string): string =>
  tidyCaption(text.replace(/[\uff01-\uff5e]/g, (letter) => letter.normalize('NFKC')));

/** A cell as a class's name, or nothing if it is empty. 1, "1" and "1.0" are one class. */
export function labelIn(cell: unknown): string | undefined {
  const value: unknown = Array.isArray(cell) && cell.length <= 1 ? cell[0] : cell;
  if (value === null || value === undefined) return undefined;
  if (typeof value === 'object' || (typeof value === 'number' && value % 1))
    throw new Error(`the label ${JSON.stringify(value).slice(0, 40)} is not one name or whole number`);
  const text = tidy(String(value));
  if (text.length > MAX_NAME_LENGTH)
    throw new Error(`a label is over the limit of ${MAX_NAME_LENGTH} characters`);
  const number = /^-?\d+([.,]0+|(\.\d+)?e\+\d+)$/i.test(text) ? Number(text.replace(',', '.')) : Number.NaN;
  const label = Number.isSafeInteger(number) ? String(number) : text;
  return NO_LABEL.test(label) ? undefined : label;
}

const QUOTED = /'[^']*'|"[^"]*"/g;

/** A list that was written into a cell as text, as pandas does, as that list. Any other cell stays as it is. */
export function unpackedList(cell: unknown): unknown {
  const [, inside] = (typeof cell === 'string' && /^\[(.*)\]$/s.exec(cell.trim())) || [];
  if (inside === undefined) return cell;
  if (/^[\s,]*$/.test(inside.replace(QUOTED, '')))
    return (inside.match(QUOTED) ?? []).map((item) => item.slice(1, -1));
  return /^[-\d.\s,]+$/.test(inside) && !/\d-/.test(inside) ? inside.split(/[\s,]+/).filter(Boolean) : cell;
}

/** The distinct labels: in order of size if all are whole numbers, and otherwise in name order. */
function orderClasses(labels: Iterable<string>): string[] {
  const classes = [...new Set(labels)].sort();
  return classes.every(isWhole) ? classes.sort((a, b) => Number(a) - Number(b)) : classes;
}

export const isClassList = ({ name }: DataFile): boolean => name.toLowerCase() === 'classes.txt';

export function linesIn({ name, bytes }: NamedBytes): string[] {
  expectShortList(name, bytes.length);
  return decodeText(bytes, name)
    .split(/\r\n|\r|\n/)
    .map((line) => line.trim())
    .filter(Boolean);
}

function expectShortList(path: string, size: number): void {
  if (size > MAX_NAMES_BYTES) throw new InputError(`${path} is over the limit of 16 MiB for class names.`);
}

/** "0 cat", "1: dog" and so on, in order, are cat and dog. */
function withoutNumbers(lines: string[]): string[] {
  const parts = lines.map((line) => /^(\d+)\s*[\s:,;.]\s*(\D.*)$/.exec(line));
  return parts.every((part, index) => part && Number(part[1]) === index)
    ? parts.map((part) => (part as RegExpExecArray)[2])
    : lines;
}

/** The names that a classes.txt gives to the labels from 0 to `highest`, or nothing if it does not fit them. */
export async function readClassList(
  file: DataFile,
  highest: number,
  warnings: Warnings,
): Promise<string[] | undefined> {
  expectShortList(file.path, file.size);
  const lines = linesIn({ name: file.path, bytes: await readWhole(file) });
  const isHeading = (line: string): boolean =>
    line.split(/[,;\t]/).every((cell) => /^(id|index)$/i.test(cell) || HEADING.test(cell.trim()));
  while (lines.length > highest + 1 && isHeading(lines[0]))
    warnings.count(
      `Taken as a heading in ${file.path}, not as a class`,
      'line',
      JSON.stringify(lines.shift()),
    );
  const names = withoutNumbers(lines.map(tidy));
  const misfit = `${file.path} does not fit the labels, which end at ${highest}: it has ${counted('name', names)}`;
  if (names.length <= highest) {
    warnings.add(`${misfit}. It is not used.`);
    return undefined;
  }
  if (names.length > highest + 1)
    warnings.add(`${misfit}. The first names label 0, and the last have no images.`);
  if (new Set(names).size < names.length) warnings.add(`${file.path} gives two classes the same name.`);
  return names;
}

/** "A" and "a" may be two classes, so nothing is merged. */
function noteLikelySlips(classes: readonly string[], warnings: Warnings): void {
  const plain = (name: string): string => name.toLowerCase().replace(/[\s\p{P}]/gu, '') || name;
  const words = classes.filter((name) => !isWhole(name));
  const spellings = new Map(words.map((name) => [plain(name), name]));
  for (const name of words) {
    const other = spellings.get(plain(name));
    if (other !== name)
      warnings.count(
        'Kept as two classes, though only case or punctuation differs',
        'pair',
        `"${name}" and "${other}"`,
      );
    if (2 * words.length < classes.length)
      warnings.count('Kept as a class, though most labels are numbers', 'label', `"${name}"`);
  }
}

interface Classes {
  labels: number[];
  classNames: string[];
}

/** Gives each of `names` its place among `classNames`. */
export function numbered(names: readonly string[], classNames: string[]): Classes {
  const numbers = new Map(classNames.map((name, label) => [name, label]));
  return { labels: names.map((name) => numbers.get(name) as number), classNames };
}

/** Numbers the classes of `labels`. A classes.txt names those that are whole numbers. */
export async function classesOf(
  labels: readonly string[],
  list: DataFile | undefined,
  warnings: Warnings,
): Promise<Classes> {
  const classes = orderClasses(labels);
  if (list && classes.every((label) => /^\d+$/.test(label))) {
    const classNames = await readClassList(list, Number(classes.at(-1)), warnings);
    if (classNames) return { labels: labels.map(Number), classNames };
  } else if (list) warnings.add(`${list.path} is not used: the labels are not numbers from 0 up.`);
  noteLikelySlips(classes, warnings);
  if (classes.length > FEW_CLASSES && 2 * classes.length > labels.length)
    warnings.add(
      `${labels.length} images have ${classes.length} different labels. If they are not classes, set numClasses: 0.`,
    );
  return numbered(labels, classes);
}
