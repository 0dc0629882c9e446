import { existsSync, mkdirSync, readdirSync, readFileSync, rmdirSync, rmSync, statSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { InputError } from '@langevin/config';
import type { DiffusionModel } from '@langevin/models';
import { CHECKPOINT_FILE } from '@langevin/models/internal-node';
import { writeFileAtomically } from '@langevin/models/node';
import * as z from 'zod';
import { areBuiltInClasses } from '../data.js';
import { lockFolder } from './lock.js';

const FILES = {
  checkpoint: CHECKPOINT_FILE,
  metrics: 'metrics.jsonl',
  samples: 'samples.png',
  plot: 'loss.svg',
  previews: 'previews',
  /** Where the data is. It stays out of the checkpoint, whose bytes must not depend on a path. */
  source: 'data.json',
};

const sourceSchema = z.union([
  z.strictObject({ path: z.string() }),
  z.strictObject({ builtIn: z.literal(true) }).transform(() => ({})),
]);

function rememberedData(folder: string): { path?: string } | undefined {
  try {
    return sourceSchema.parse(JSON.parse(readFileSync(join(folder, FILES.source), 'utf8')));
  } catch {
    return undefined;
  }
}

/** The data of the run that `modelPath` is or is in. Nothing stands for the built-in data. */
export function dataPathOf(modelPath: string, { classNames }: DiffusionModel): string | undefined {
  const source = rememberedData(modelPath) ?? rememberedData(dirname(modelPath));
  if (!source && !areBuiltInClasses(classNames))
    throw new InputError(`${modelPath} does not say what it was trained on. Give --data.`);
  return source?.path;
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
      const [, target] = /^(.*)\.\d+\.tmp$/.exec(name) ?? [];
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

  get dataPath(): string | undefined {
    return rememberedData(this.root)?.path;
  }

  async rememberData(path: string | undefined): Promise<void> {
    await writeFileAtomically(
      this.path('source'),
      `${JSON.stringify(path === undefined ? { builtIn: true } : { path: resolve(path) })}\n`,
    );
  }

  /** Refuses to start a run where it would replace a file. */
  expectNoRun(canResume = true): void {
    if (this.hasCheckpoint) {
      throw new InputError(
        `${this.root} already holds a run. Add ${canResume ? '--resume to continue it or ' : ''}--overwrite to replace it, or choose another --out.`,
      );
    }
    // What a run leaves that was killed before its first checkpoint holds nothing.
    const size = (name: string): number =>
      statSync(join(this.root, name), { throwIfNoEntry: false })?.size ?? 0;
    const taken = [
      FILES.metrics,
      FILES.samples,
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

  /** Removes a run's own files and nothing else. */
  clear(): void {
    const { previews, ...files } = FILES;
    for (const name of Object.values(files).reverse()) rmSync(join(this.root, name), { force: true });
    const folder = join(this.root, previews);
    for (const name of existsSync(folder) ? readdirSync(folder) : [])
      if (/^step-\d+\.png/.test(name)) rmSync(join(folder, name));
  }
}
