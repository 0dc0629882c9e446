// Writes results as a grid, a folder of numbered pictures or a tensor.
import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { InputError } from '@langevin/config';
import { imageGrid, toPictures } from '@langevin/data';
import { encodePng, signPng } from '@langevin/data/node';
import { writeFileAtomically } from '@langevin/models/node';
import { writeSafetensors } from '@langevin/models/safetensors';
import { type Tensor, util } from '@tensorflow/tfjs-core';
import { expectReplaceable, LONE_PICTURE, numberedImages, type Output } from './output-guard.js';
import { say } from './progress.js';
import { isPoint, scatterPlot } from './scatter-plot.js';
import { TENSOR_SIGNATURE } from './signature.js';

const MAX_VALUES_IN_A_FILE = 2 ** 28;

export interface Layout {
  columns?: number;
  /** For a tensor. */
  metadata?: Record<string, string>;
}

const nameOf = (number: number, end: number): string =>
  `${String(number).padStart(Math.max(5, String(end - 1).length), '0')}.png`;

/** Refuses `count` results of `shape` that the output cannot take. Call it before they are drawn. */
export function expectRoom(output: Output, count: number, shape: readonly number[]): void {
  const { kind, path, overwrite } = output;
  const isPicture = shape.length === 3 && [1, 3, 4].includes(shape[2]);
  if (kind !== 'tensor' && !isPicture && !(kind === 'grid' && isPoint(shape)))
    throw new InputError(
      `Samples of [${shape.join(', ')}] cannot be drawn as pictures. Give --out a name that ends in ${isPoint(shape) ? '.png for a scatter plot, or in ' : ''}.safetensors.`,
    );
  const most = Math.floor(MAX_VALUES_IN_A_FILE / util.sizeFromShape([...shape]));
  if (kind !== 'folder' && most > 0 && count > most)
    throw new InputError(
      `${count} results of ${shape.join('×')} exceed the limit of ${MAX_VALUES_IN_A_FILE} values in one file, which is ${most} of this size. Ask for fewer.`,
    );
  for (const name of kind === 'folder' && overwrite ? numberedImages(path) : [])
    if (Number.parseInt(name, 10) < count) expectReplaceable(output, join(path, name));
}

export async function expectFinite(images: Tensor): Promise<void> {
  const values = await images.data<'float32'>();
  // A loop, since `every` takes seconds over a photo.
  let at = 0;
  while (at < values.length && Number.isFinite(values[at])) at++;
  if (at === values.length) return;
  throw new InputError(
    'The images are not all finite, so they were not written. Lower the guidance or the temperature, or check the model.',
  );
}

export async function encodeGrid(images: Tensor, columns?: number): Promise<Uint8Array> {
  await expectFinite(images);
  return encodePng(
    await (isPoint(images.shape.slice(1)) ? scatterPlot(images) : imageGrid(images, { columns })),
  );
}

const countOf = (count: number, noun = 'image'): string => `${count} ${noun}${count === 1 ? '' : 's'}`;

/** Claims a name against another command that writes to the same folder. Returns what gives up the claim. */
function claim(folder: string, name: string): (() => void) | undefined {
  const marker = join(folder, `.${name}.tmp`);
  try {
    writeFileSync(marker, '', { flag: 'wx' });
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'EEXIST') return undefined;
    // A folder that has gone is made again by the write, and any other fault shows there too.
  }
  const release = (): void => rmSync(marker, { force: true });
  if (!existsSync(join(folder, name))) return release;
  release();
  return undefined;
}

/** Numbers pictures after those that the folder holds, or from 0 if it is to be overwritten. */
export class FolderWriter {
  readonly #names: string[] = [];
  readonly #end: number;
  #next: number;

  constructor(
    readonly output: Output,
    count: number,
  ) {
    const taken = output.overwrite ? [] : numberedImages(output.path);
    this.#next = taken.reduce((next, name) => Math.max(next, Number.parseInt(name, 10) + 1), 0);
    this.#end = this.#next + count;
  }

  async add(images: Tensor): Promise<void> {
    await expectFinite(images);
    for (const picture of await toPictures(images))
      await this.#write(signPng(await encodePng(picture), this.output.signature));
  }

  async #write(png: Uint8Array): Promise<void> {
    const { path, overwrite } = this.output;
    for (;;) {
      const name = nameOf(this.#next++, this.#end);
      const release = overwrite ? () => {} : claim(path, name);
      if (!release) continue;
      await writeFileAtomically(join(path, name), png).finally(release);
      this.#names.push(name);
      return;
    }
  }

  report(): void {
    const [{ path, overwrite }, names] = [this.output, this.#names];
    if (names.length === 0) return;
    say(
      `Wrote ${countOf(names.length)} to ${path}${Number.parseInt(names[0], 10) > 0 ? `, from ${names[0]} on` : ''}`,
    );
    const written = new Set(names);
    const older = overwrite ? numberedImages(path).filter((name) => !written.has(name)) : [];
    if (older.length > 0)
      say(`${path} also holds ${countOf(older.length, 'older image')}, from ${older[0]} on.`);
  }
}

/** Writes a grid or a tensor, and says nothing. */
export async function writeFile(
  output: Output,
  images: Tensor,
  { columns, metadata }: Layout,
): Promise<void> {
  const { kind, path, signature, isAmongData } = output;
  const isLone = images.shape[0] === 1 && !isAmongData;
  if (kind === 'tensor') await expectFinite(images);
  const contents =
    kind === 'grid'
      ? signPng(await encodeGrid(images, columns), isLone ? LONE_PICTURE : signature)
      : writeSafetensors(
          { [signature]: { shape: images.shape, values: await images.data<'float32'>() } },
          { metadata: { ...metadata, ...TENSOR_SIGNATURE } },
        );
  // Again, since a file may have come while the images were drawn.
  expectReplaceable(output);
  await writeFileAtomically(path, contents);
}

export function reportFile({ path, signature }: Output, count: number, shape: readonly number[]): void {
  const noun = isPoint(shape) ? 'point' : shape.length === 3 ? 'image' : 'sample';
  say(`Wrote ${signature === 'noise' ? 'the noise of ' : ''}${countOf(count, noun)} to ${path}`);
}

export async function writeImages(output: Output, images: Tensor, layout: Layout = {}): Promise<void> {
  const [count, ...shape] = images.shape;
  expectRoom(output, count, shape);
  if (output.kind !== 'folder') {
    await writeFile(output, images, layout);
    return reportFile(output, count, shape);
  }
  const writer = new FolderWriter(output, count);
  await writer.add(images).finally(() => writer.report());
}
