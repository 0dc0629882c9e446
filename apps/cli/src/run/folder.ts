import * as fs from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { InputError } from '@langevin/config';
import { type FileContents, tryLock, writeFilesAtomically } from '@langevin/files/node';
import { CHECKPOINT_FILE } from '@langevin/models/node';
import { type DataSource, pathsOf } from '../inputs/data.js';
import { refuseOut } from '../outputs/guard.js';
import { isReadFrom, isSameFile, namesIn, unusedPath } from '../outputs/paths.js';
import { announce } from '../terminal/progress.js';
import { SOURCE_FILE, sourceText, storedSource } from './stored.js';

const FILES = {
  checkpoint: CHECKPOINT_FILE,
  /** The last checkpoint before it that was still good. */
  earlier: 'earlier.safetensors',
  metrics: 'metrics.jsonl',
  samples: 'samples.png',
  /** The samples of a text model, beside their prompts. */
  sheet: 'samples.svg',
  plot: 'loss.svg',
  /** The config that repeats a timed run. */
  plan: 'plan.json',
  previews: 'previews',
  source: SOURCE_FILE,
};

/** A model that must outlast its run, such as the one that the next was made from. No later run removes it. */
const REPLACED = 'replaced.safetensors';

/** The model that `--overwrite` displaced, until a run in the folder has finished. */
const OVERWRITTEN = 'overwritten.safetensors';
const ANY_OVERWRITTEN = /^overwritten(-\d+)?\.safetensors$/;

/** Contents by path. */
export type Files = Map<string, FileContents>;

const DIFFUSERS_FILE = /^(model_index\.json$|diffusion_pytorch_model\.)/;
const DATA_FILE = /\.(png|jpe?g|webp|gif|tiff?|bmp|avif|ppm|np[yz]|zip)$/i;

/** Takes the folder for this process, and returns what gives it back. */
export async function lockFolder(folder: string): Promise<() => void> {
  const lock = await tryLock(join(folder, '.lock'));
  if ('release' in lock) return lock.release;
  throw new InputError(
    `${folder} is in use by another run: process ${lock.holder.pid} on ${lock.holder.host}.`,
  );
}

const ownPaths = (root: string): string[] => Object.values(FILES).map((name) => join(root, name));

/** Files that the process makes from now on are closed to whoever may not read one of `paths`. */
function narrowUmask(paths: readonly string[]): void {
  const modes = paths.map((path) => fs.statSync(path, { throwIfNoEntry: false })?.mode ?? 0o777);
  const closed = [0o070, 0o007].filter((users) => modes.some((mode) => (mode & users & 0o444) === 0));
  process.umask(closed.reduce((mask, users) => mask | users, process.umask(0o077)));
}

/** The folder of one run, locked while it is open. */
export class RunFolder {
  private constructor(
    readonly root: string,
    readonly close: () => void,
  ) {}

  static async open(root: string): Promise<RunFolder> {
    const created = fs.mkdirSync(root, { recursive: true }) !== undefined;
    const unlock = await lockFolder(root);
    const folder = new RunFolder(root, () => {
      unlock();
      if (created && fs.readdirSync(root).length === 0) fs.rmdirSync(root);
    });
    // What a killed run was writing.
    for (const name of fs.readdirSync(root)) {
      const [, target] = /^(.*)\.[\d-]+\.tmp$/.exec(name) ?? [];
      if (Object.values(FILES).includes(target)) fs.rmSync(join(root, name));
    }
    narrowUmask(ownPaths(root));
    return folder;
  }

  path(file: keyof typeof FILES): string {
    return join(this.root, FILES[file]);
  }

  get hasCheckpoint(): boolean {
    return fs.existsSync(this.path('checkpoint'));
  }

  /** Whether a new run here would displace a model. */
  get hasModel(): boolean {
    return this.hasCheckpoint || fs.existsSync(this.path('earlier')) || this.overwritten.length > 0;
  }

  get overwritten(): string[] {
    const names = fs.readdirSync(this.root).filter((name) => ANY_OVERWRITTEN.test(name));
    return names.map((name) => join(this.root, name));
  }

  dataRecord(source: DataSource): [string, string] {
    return [this.path('source'), sourceText(source)];
  }

  /** Gives a checkpoint a second name, which outlasts its replacement. */
  keepCheckpointAs(path: string, checkpoint = this.path('checkpoint')): void {
    const temporary = `${this.path('earlier')}.${process.pid}.tmp`;
    try {
      try {
        fs.linkSync(checkpoint, temporary);
      } catch {
        fs.copyFileSync(checkpoint, temporary);
      }
      fs.renameSync(temporary, path);
    } finally {
      fs.rmSync(temporary, { force: true });
    }
  }

  /** Makes `files` the run, once all are written. The old model stays until `finish`, and `input` for good. */
  async replaceRun(files: Files, input?: string): Promise<void> {
    await writeFilesAtomically(files, () => {
      const read = isSameFile(this.root, input) ? this.path('checkpoint') : input;
      const own = [this.path('checkpoint'), this.path('earlier')].filter(fs.existsSync);
      const source = [...own, ...this.overwritten].find((path) => isSameFile(path, read));
      if (source) this.#keepForGood(source);
      if (own.length > 0 && own[0] !== source)
        this.keepCheckpointAs(unusedPath(join(this.root, OVERWRITTEN)), own[0]);
    });
    this.clear(files);
  }

  /** Removes the models that were overwritten, unless the run that has finished may be broken. */
  finish(isInDoubt: boolean): void {
    for (const path of this.overwritten) {
      if (isInDoubt) this.#keepForGood(path, 'The old model');
      fs.rmSync(path);
    }
  }

  #keepForGood(path: string, what = `The model that was in ${path}`): void {
    const kept = unusedPath(join(this.root, REPLACED));
    this.keepCheckpointAs(kept, path);
    announce(`${what} stays as ${kept}.`);
  }

  /** What a first run here would hide: a checkpoint is loaded before any other model, and a run is never data. */
  #hidden(models: readonly (string | undefined)[], data: DataSource): string | undefined {
    const { root } = this;
    const model = models.find((each) => each && (isSameFile(root, each) || resolve(each) === resolve(root)));
    if (model) return `the model ${model}`;
    if ([...namesIn(root), ...namesIn(join(root, 'unet'))].some((name) => DIFFUSERS_FILE.test(name)))
      return 'the diffusers model that is there';
    const input = pathsOf(data).find((each) => isReadFrom(root, each));
    // In the data's own folder, only what has the name of a run's pictures is left out.
    const hidden = isSameFile(root, input)
      ? [this.path('samples'), this.path('previews')].some(fs.existsSync)
      : input && namesIn(root, true).some((name) => DATA_FILE.test(name));
    return hidden ? `pictures of ${input}` : undefined;
  }

  /** Refuses a new run that would hide or replace one of its inputs. Models among the run's files are kept. */
  expectInputsSafe(models: readonly (string | undefined)[], data: DataSource, config?: string): void {
    const hidden = !this.hasModel && this.#hidden(models, data);
    if (hidden) refuseOut(`A run in ${this.root} would hide ${hidden}`);
    const own = ownPaths(this.root);
    const replaced = [...pathsOf(data), config].find((path) => own.some((each) => isSameFile(each, path)));
    if (replaced) refuseOut(`A run in ${this.root} would replace its input ${replaced}`);
  }

  /** Refuses to start a run where it would replace a file. */
  expectNoRun(): void {
    if (this.hasCheckpoint) {
      throw new InputError(
        `${this.root} already holds a run. Add --resume to continue it or --overwrite to replace it, or choose another --out.`,
      );
    }
    const model = [this.path('earlier'), ...this.overwritten].find(fs.existsSync);
    if (model)
      throw new InputError(
        `${this.root} has no checkpoint, but holds ${basename(model)}. Copy that to ${FILES.checkpoint} to go on from it, or add --overwrite to delete it.`,
      );
    // What a run leaves that was killed before its first checkpoint holds nothing.
    const { metrics, samples, sheet, plot, previews, plan, source } = FILES;
    const taken = [
      metrics,
      samples,
      sheet,
      plot,
      previews,
      ...(storedSource(this.root) ? [] : [plan, source]),
    ];
    const found = taken.find((name) => fs.statSync(join(this.root, name), { throwIfNoEntry: false })?.size);
    if (found)
      throw new InputError(
        `${this.root} has no checkpoint, but holds ${found}. Add --overwrite to replace it, or choose another --out.`,
      );
  }

  /** Removes a run's own files, except `kept`, and nothing else. */
  clear(kept: Files = new Map()): void {
    const previews = this.path('previews');
    const steps = namesIn(previews).filter((name) => /^step-\d+\.(png|svg)/.test(name));
    const paths = [
      ...ownPaths(this.root).filter((path) => path !== previews),
      ...steps.map((name) => join(previews, name)),
    ];
    for (const path of paths.reverse()) if (!kept.has(path)) fs.rmSync(path, { force: true });
  }
}
