import { writeFileAtomically } from '@langevin/models/node';
import { DivergenceError } from '@langevin/training';
import { lossPlot } from './loss-plot.js';
import { MetricsLog, type Row } from './metrics-log.js';
import type { Run } from './prepare.js';
import type { RunFolder } from './run-folder.js';

/** Writes a run's checkpoint, metrics and plot. It leaves the folder alone until there is something to write. */
export class RunRecord {
  readonly #firstStep: number;
  #log: MetricsLog | undefined;

  constructor(
    private readonly folder: RunFolder,
    private readonly run: Run,
  ) {
    this.#firstStep = run.trainer.step;
  }

  async append(row: Row): Promise<void> {
    (await this.#open()).append(row);
  }

  async save(): Promise<void> {
    const { trainer, dataset, notes } = this.run;
    // A step can leave weights that are finite but give no finite loss. They must not replace a good checkpoint.
    if (
      trainer.step > this.#firstStep &&
      !Number.isFinite(await trainer.validate({ ...dataset, size: 1 }, { useEma: false }))
    ) {
      throw new DivergenceError(1);
    }
    const bytes = await trainer.save(notes);
    // The data's path comes before the checkpoint, and so do the rows, so that it is never ahead of them.
    (await this.#open()).flush();
    await writeFileAtomically(this.folder.path('checkpoint'), bytes);
    await this.plot();
  }

  async plot(): Promise<void> {
    await writeFileAtomically(this.folder.path('plot'), lossPlot((await this.#open()).rows));
  }

  close(): void {
    this.#log?.close();
  }

  async #open(): Promise<MetricsLog> {
    if (this.#log) return this.#log;
    if (this.run.isNew) this.folder.clear();
    await this.folder.rememberData(this.run.dataPath);
    this.#log = new MetricsLog(this.folder.path('metrics'), this.#firstStep);
    return this.#log;
  }
}
