import {
  copyFileSync,
  existsSync,
  linkSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmdirSync,
  rmSync,
  statSync,
} from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { InputError } from '@langevin/config';
import type { DiffusionModel } from '@langevin/models';
import { CHECKPOINT_FILE, expandHome, shortenHome, writeFilesAtomically } from '@langevin/models/node';
import * as z from 'zod';
import { areBuiltInClasses, BUILT_IN, type DataSource } from '../data.js';
import { isSameFile } from '../inputs.js';
import { announce } from '../progress.js';
import { lockFolder } from './lock.js';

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
  /** Where the data is. It stays out of the checkpoint, whose bytes must not depend on a path. */
  source: 'data.json',
};

/** A model that must outlast its run, such as the one that the next was made from. No later run removes it. */
const REPLACED = 'replaced.safetensors';

/** The model that `--overwrite` displaced, until a run in the folder has finished. */
const OVERWRITTEN = 'overwritten.safetensors';
const ANY_OVERWRITTEN = /^overwritten(-\d+)?\.safetensors$/;

/** Contents by path. */
export type Files = Map<string, Uint8Array | string>;

/** Run folders get shared, so they do not give away the user's name. */
const withoutHome = (path: string): string => shortenHome(resolve(path));
const storedPath = z.string().transform(expandHome);

const sourceSchema = z.union([
  z.strictObject({
    path: storedPath,
    condition: storedPath.optional(),
    captionLines: z.enum(['draw', 'join']).optional(),
  }),
  z.strictObject({ builtIn: z.literal(true) }).transform(() => ({})),
]);

function rememberedData(folder: string): DataSource | undefined {
  try {
    return sourceSchema.parse(JSON.parse(readFileSync(join(folder, FILES.source), 'utf8')));
  } catch {
    return undefined;
  }
}

/** The data of the run that `modelPath` is or is in. */
export const dataOfRun = (modelPath: string): DataSource | undefined =>
  rememberedData(modelPath) ?? rememberedData(dirname(modelPath));

export interface DataFlags extends Omit<DataSource, 'path'> {
  data?: string;
}

/** What the flags name, and else what is `remembered`. */
export const flaggedData = (flags: DataFlags, remembered: DataSource = {}): DataSource => ({
  path: flags.data ?? remembered.path,
  condition: flags.condition ?? remembered.condition,
  captionLines: flags.captionLines ?? remembered.captionLines,
});

/** What the flags name, and else the run's own. */
export function dataSourceOf(
  modelPath: string,
  { classNames }: DiffusionModel,
  flags: DataFlags,
): DataSource {
  const source = dataOfRun(modelPath);
  if (flags.data === undefined && !source && !areBuiltInClasses(classNames))
    throw new InputError(`${modelPath} does not say what it was trained on. Give --data.`);
  for (const [flag, path] of [
    ['data', source?.path],
    ['condition', source?.condition],
  ] as const)
    if (flags[flag] === undefined && path !== undefined && !existsSync(path))
      throw new InputError(
        `${modelPath} was trained on ${path}, which does not exist. Give --${flag} with its new place.`,
      );
  return flaggedData(flags, source);
}

/** Files that the process makes from now on are closed to whoever may not read one of `paths`. */
function narrowUmask(paths: readonly string[]): void {
  const modes = paths.map((path) => statSync(path, { throwIfNoEntry: false })?.mode ?? 0o777);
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
    const created = mkdirSync(root, { recursive: true }) !== undefined;
    const unlock = await lockFolder(root);
    const folder = new RunFolder(root, () => {
      unlock();
      if (created && readdirSync(root).length === 0) rmdirSync(root);
    });
    // What a killed run was writing.
    for (const name of readdirSync(root)) {
      const [, target] = /^(.*)\.[\d-]+\.tmp$/.exec(name) ?? [];
      if (Object.values(FILES).includes(target)) rmSync(join(root, name));
    }
    narrowUmask(Object.values(FILES).map((name) => join(root, name)));
    return folder;
  }

  path(file: keyof typeof FILES): string {
    return join(this.root, FILES[file]);
  }

  get hasCheckpoint(): boolean {
    return existsSync(this.path('checkpoint'));
  }

  /** Whether a new run here would displace a model. */
  get hasModel(): boolean {
    return this.hasCheckpoint || existsSync(this.path('earlier')) || this.overwritten.length > 0;
  }

  get overwritten(): string[] {
    const names = readdirSync(this.root).filter((name) => ANY_OVERWRITTEN.test(name));
    return names.map((name) => join(this.root, name));
  }

  isOwnFile(path: string | undefined): boolean {
    return Object.values(FILES).some((name) => isSameFile(join(this.root, name), path));
  }

  get dataSource(): DataSource | undefined {
    return rememberedData(this.root);
  }

  /** The file that says where the data is. */
  dataRecord({ path, condition, captionLines }: DataSource): [string, string] {
    const record =
      path === undefined || (!condition && isSameFile(BUILT_IN, path))
        ? { builtIn: true }
        : { path: withoutHome(path), condition: condition && withoutHome(condition), captionLines };
    return [this.path('source'), `${JSON.stringify(record)}\n`];
  }

  /** The path of `name` in the folder, with a number if that is taken. */
  unusedPath(name: string): string {
    let path = join(this.root, name);
    for (let number = 2; existsSync(path); number++) path = join(this.root, name.replace('.', `-${number}.`));
    return path;
  }

  /** Gives a checkpoint a second name, which outlasts its replacement. */
  keepCheckpointAs(path: string, checkpoint = this.path('checkpoint')): void {
    const temporary = `${this.path('earlier')}.${process.pid}.tmp`;
    try {
      try {
        linkSync(checkpoint, temporary);
      } catch {
        copyFileSync(checkpoint, temporary);
      }
      renameSync(temporary, path);
    } finally {
      rmSync(temporary, { force: true });
    }
  }

  /** Makes `files` the run, once all are written. The old model stays until `finish`, and `input` for good. */
  async replaceRun(files: Files, input?: string): Promise<void> {
    await writeFilesAtomically(files, () => {
      const read = isSameFile(this.root, input) ? this.path('checkpoint') : input;
      const own = [this.path('checkpoint'), this.path('earlier')].filter(existsSync);
      const source = [...own, ...this.overwritten].find((path) => isSameFile(path, read));
      if (source) this.#keepForGood(source);
      if (own.length > 0 && own[0] !== source) this.keepCheckpointAs(this.unusedPath(OVERWRITTEN), own[0]);
    });
    this.clear(files);
  }

  /** Removes the models that were overwritten, unless the run that has finished may be broken. */
  finish(isInDoubt: boolean): void {
    for (const path of this.overwritten) {
      if (isInDoubt) this.#keepForGood(path, 'The old model');
      rmSync(path);
    }
  }

  #keepForGood(path: string, what = `The model that was in ${path}`): void {
    const kept = this.unusedPath(REPLACED);
    this.keepCheckpointAs(kept, path);
    announce(`${what} stays as ${kept}.`);
  }

  /** Refuses to start a run where it would replace a file. */
  expectNoRun(canResume = true): void {
    if (this.hasCheckpoint) {
      throw new InputError(
        `${this.root} already holds a run. Add ${canResume ? '--resume to continue it or ' : ''}--overwrite to replace it, or choose another --out.`,
      );
    }
    const model = [this.path('earlier'), ...this.overwritten].find(existsSync);
    if (model)
      throw new InputError(
        `${this.root} has no checkpoint, but holds ${basename(model)}. Copy that to ${FILES.checkpoint} to go on from it, or add --overwrite to delete it.`,
      );
    // What a run leaves that was killed before its first checkpoint holds nothing.
    const size = (name: string): number =>
      statSync(join(this.root, name), { throwIfNoEntry: false })?.size ?? 0;
    const taken = [
      FILES.metrics,
      FILES.samples,
      FILES.sheet,
      FILES.plot,
      FILES.previews,
      ...(rememberedData(this.root) ? [] : [FILES.plan, FILES.source]),
    ];
    const found = taken.find((name) => size(name) > 0);
    if (found)
      throw new InputError(
        `${this.root} has no checkpoint, but holds ${found}. Add --overwrite to replace it, or choose another --out.`,
      );
  }

  /** Removes a run's own files, except `kept`, and nothing else. */
  clear(kept: Files = new Map()): void {
    const { previews, ...files } = FILES;
    const folder = join(this.root, previews);
    const paths = [
      ...Object.values(files).map((name) => join(this.root, name)),
      ...(existsSync(folder) ? readdirSync(folder) : [])
        .filter((name) => /^step-\d+\.(png|svg)/.test(name))
        .map((name) => join(folder, name)),
    ];
    for (const path of paths.reverse()) if (!kept.has(path)) rmSync(path, { force: true });
  }
}
