// Says once, before a download of gigabytes, how large it is and under which licence.
import { InputError, warn } from '@langevin/config';
import type { Folder, WeightsOfPart } from '../folder.js';
import { findWeightFiles } from '../weights/read-tensors.js';

/** Smaller files, such as configs and vocabularies, come without a look at the whole. */
const LARGE_FILE_BYTES = 2 ** 24;
const NOTABLE_BYTES = 1e9;
const MAX_CARD_BYTES = 2 ** 16;

/** From the YAML at the top of a model card. A licence that the hub does not list is "other", with a name beside it. */
function licenceIn(card: string): string | undefined {
  const [, header = ''] = /^\s*---\r?\n(.*?)\n---/s.exec(card) ?? [];
  const valueAt = (key: string): string | undefined =>
    new RegExp(String.raw`^${key}:[ \t]*(?:\r?\n\s*- |[>|]-?\r?\n\s+|\[)?["']?(\w[\w .+-]{0,79})`, 'm')
      .exec(header)?.[1]
      .trim();
  return valueAt('license_name') ?? valueAt('license');
}

/** The notice is a courtesy, so a server that will not answer its questions does not stop the download. */
const unlessRefused = <T>(asking: Promise<T>): Promise<T | undefined> =>
  asking.catch((error: unknown) => (error instanceof InputError ? undefined : Promise.reject(error)));

export interface NoticeSource extends Folder {
  /** The bytes of a file, as the server lists them. Nothing if there is no such file. */
  sizeOf(path: string): Promise<number | undefined>;
  /** Of a model on the hub. */
  readonly page?: string;
}

export class DownloadNotice {
  source?: NoticeSource;
  /** What the load is going to read. */
  parts: readonly WeightsOfPart[] = [];
  #isGiven = false;

  /** `bytes` of the file at `path` are about to come. */
  async before(path: string, bytes: number): Promise<void> {
    const { source } = this;
    if (!source || this.#isGiven || bytes < LARGE_FILE_BYTES) return;
    // What is read for the notice leads to no other.
    this.#isGiven = true;
    const total = bytes + ((await unlessRefused(this.#bytesBesides(source, path))) ?? 0);
    this.parts = [];
    this.#isGiven = total >= NOTABLE_BYTES;
    if (this.#isGiven)
      warn(`${source.name} needs a download of ${(total / 1e9).toFixed(1)} GB. ${await this.#terms(source)}`);
  }

  async #bytesBesides(source: NoticeSource, coming: string): Promise<number> {
    const missing = async (path: string): Promise<number | undefined> =>
      path === coming || (await source.has?.(path)) ? 0 : source.sizeOf(path);
    let total = 0;
    for (const part of this.parts)
      for (const path of await findWeightFiles(
        source,
        part,
        async (each) => (await missing(each)) !== undefined,
      ))
        total += (await missing(path)) ?? 0;
    return total;
  }

  async #terms(source: NoticeSource): Promise<string> {
    if (!source.page) return 'It has no model card to give its licence.';
    const card = await unlessRefused(source.read('README.md'));
    const licence =
      card && licenceIn(new TextDecoder().decode(card.subarray(0, Math.min(card.length, MAX_CARD_BYTES))));
    return `${licence ? `Its licence is "${licence}"` : 'Its card names no licence'}: see ${source.page}`;
  }
}
