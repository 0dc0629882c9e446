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
import { dirname, join, resolve } from 'node:path';
import { InputError } from '@langevin/config';
import type { DiffusionModel } from '@langevin/models';
import { CHECKPOINT_FILE, writeFilesAtomically } from '@langevin/models/node';
import * as z from 'zod';
import { areBuiltInClasses, type DataSource } from '../data.js';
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

/** Contents by path. */
export type Files = Map<string, Uint8Array | string>;

const sourceSchema = z.union([
  z.strictObject({ path: z.string(), condition: z.string().optional() }),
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

/** What the flags name, and else the run's own. */
export function dataSourceOf(
  modelPath: string,
  { classNames }: DiffusionModel,
  { data, condition }: { data?: string; condition?: string },
): DataSource {
  const source = dataOfRun(modelPath);
  if (data === undefined && !source && !areBuiltInClasses(classNames))
    throw new InputError(`${modelPath} does not say what it was trained on. Give --data.`);
  return { path: data ?? source?.path, condition: condition ?? source?.condition };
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
    return folder;
  }

  path(file: keyof typeof FILES): string {
    return join(this.root, FILES[file]);
  }

  get hasCheckpoint(): boolean {
    return existsSync(this.path('checkpoint'));
  }

  get dataSource(): DataSource | undefined {
    return rememberedData(this.root);
  }

  /** The file that says where the data is. */
  dataRecord({ path, condition }: DataSource): [string, string] {
    return [
      this.path('source'),
      `${JSON.stringify(path === undefined ? { builtIn: true } : { path: resolve(path), condition: condition && resolve(condition) })}\n`,
    ];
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

  /** Makes `files` the run, once all are written. Those of the `models` that it would remove get another name. */
  async replaceRun(files: Files, ...models: (string | undefined)[]): Promise<void> {
    await writeFilesAtomically(files, () => {
      const paths = models.map((model) => (isSameFile(this.root, model) ? this.path('checkpoint') : model));
      for (const source of [this.path('checkpoint'), this.path('earlier')]) {
        if (!paths.some((path) => isSameFile(source, path))) continue;
        const kept = this.unusedPath(REPLACED);
        this.keepCheckpointAs(kept, source);
        announce(`The model that was in ${source} stays as ${kept}.`);
      }
    });
    this.clear(files);
  }

  /** Refuses to start a run where it would replace a file. */
  expectNoRun(canResume = true): void {
    if (this.hasCheckpoint) {
      throw new InputError(
        `${this.root} already holds a run. Add ${canResume ? '--resume to continue it or ' : ''}--overwrite to replace it, or choose another --out.`,
      );
    }
    if (existsSync(this.path('earlier')))
      throw new InputError(
        `${this.root} has no checkpoint, but holds ${FILES.earlier}. Copy that to ${FILES.checkpoint} to go on from it, or add --overwrite to delete it.`,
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
      ...(rememberedData(this.root) ? [] : [FILES.source]),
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
