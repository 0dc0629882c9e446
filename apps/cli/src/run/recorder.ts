import {
  type FileContents,
  FileSource,
  writeFileAtomically,
  writeFilesAtomically,
} from '@langevin/files/node';
import { Checkpoint } from '@langevin/models';
import { DivergenceError } from '@langevin/training';
import type { Section } from '../inputs/config-file.js';
import { announce, print } from '../terminal/progress.js';
import type { Run } from '../train/settings.js';
import type { Files, RunFolder } from './folder.js';
import { lossPlot } from './loss-plot.js';
import { jsonLines, MetricsLog, type Row } from './metrics-log.js';
import { createProbe, hasRisen, SPIKE } from './probe.js';
import { notesIn, type Probe } from './stored.js';

/** A checkpoint is good while its loss is within this factor of the last good one's. */
const NOISE = 1.05;
const BLOW_UP = 2;

/** A plan names its text encoder by a path that may be private. The model's own config says where that is. */
const withoutNames = (model: Section): Section =>
  JSON.parse(JSON.stringify(model, (key, value) => (key === 'name' ? undefined : value)));

/** Writes a run's files. A new run's wait in memory until its first checkpoint takes the folder. */
export class Recorder {
  #log: MetricsLog | undefined;
  readonly #waiting: { rows: Row[]; files: Files } = { rows: [], files: new Map() };
  #earlier: Probe | undefined;

  private constructor(
    private readonly folder: RunFolder,
    private readonly run: Run,
    private readonly probe: () => Promise<Probe>,
    /** Of the last checkpoint, or else of the starting weights. */
    private saved: Probe,
  ) {
    if (run.isNew) return;
    this.#log = new MetricsLog(folder.path('metrics'), saved.step);
    this.#earlier = notesIn(folder.path('earlier'))?.probe;
  }

  static async open(folder: RunFolder, run: Run): Promise<Recorder> {
    const probe = await createProbe(run.trainer, run.dataset);
    return new Recorder(folder, run, probe, await probe());
  }

  /** False while the folder still holds the run that this one is to replace. */
  get hasFolder(): boolean {
    return this.#log !== undefined;
  }

  get savedStep(): number {
    return this.saved.step;
  }

  /** Whether the run may be broken. On easy data even a dead network ends below its starting loss. */
  get isInDoubt(): boolean {
    const rows = this.#log?.rows ?? [];
    const first = rows.find(({ loss }) => loss)?.loss ?? Infinity;
    const hasBlownUp = this.#earlier !== undefined && hasRisen(this.#earlier, this.saved, BLOW_UP);
    return hasBlownUp || rows.some(({ loss }) => (loss ?? 0) > SPIKE * first);
  }

  append(row: Row): void {
    if (this.#log) this.#log.append(row);
    else this.#waiting.rows.push(row);
  }

  async write(files: Files): Promise<void> {
    for (const [path, contents] of files) {
      if (this.#log) await writeFileAtomically(path, contents);
      else this.#waiting.files.set(path, contents);
    }
  }

  /** Writes nothing if that would replace another run, and the loss has risen by more than `tolerance`. */
  async save(tolerance = BLOW_UP): Promise<void> {
    const { folder, run } = this;
    const probe = run.trainer.step === this.saved.step ? this.saved : await this.probe();
    // A step can leave weights that are finite but give no finite loss.
    if (!Number.isFinite(probe.loss)) throw new DivergenceError(1);
    // After a spike a dead network settles near its starting loss, so it must then do better than that.
    const hasSpiked = this.#waiting.rows.some(({ loss }) => (loss ?? 0) > SPIKE * this.saved.loss);
    if (!this.#log && hasRisen(this.saved, probe, hasSpiked ? 1 : tolerance)) return;
    const notes = { model: withoutNames(run.givenModel), run: this.#settings, probe };
    await run.trainer.saveTo((checkpoint) => this.#writeCheckpoint(checkpoint), notes);
    if (!this.#log) {
      if (hasSpiked)
        announce('Warning: the loss spiked on the way, so this run may be broken. Try a lower learningRate.');
      this.#log = new MetricsLog(folder.path('metrics'), probe.step);
      this.#leaveBase();
    }
    this.#warnOfBlowUp(probe);
    this.saved = probe;
    await this.#plot();
  }

  /** For a run with no new step, whose data may have moved. */
  async refresh(): Promise<void> {
    await this.write(new Map([this.folder.dataRecord(this.run.data)]));
    await this.#plot();
  }

  async #writeCheckpoint(checkpoint: FileContents): Promise<void> {
    const { folder, run } = this;
    const files: Files = new Map([folder.dataRecord(run.data), ...this.#plan()]);
    files.set(folder.path('checkpoint'), checkpoint);
    if (this.#log) {
      // The rows come first, so that the checkpoint is never ahead of them.
      this.#log.flush();
      return writeFilesAtomically(files, () => this.#keepIfGood());
    }
    const { rows, files: previews } = this.#waiting;
    await folder.replaceRun(
      new Map([...previews, [folder.path('metrics'), jsonLines(rows)], ...files]),
      run.from,
    );
  }

  /** Frozen weights now come from the run's own checkpoint, so a change to the files of --from cannot end the run. */
  #leaveBase(): void {
    const file = new FileSource(this.folder.path('checkpoint'));
    try {
      new Checkpoint(file, file.path).adopt(this.run.trainer.model);
    } finally {
      file.close();
    }
  }

  async #plot(): Promise<void> {
    await this.write(new Map([[this.folder.path('plot'), lossPlot(this.#log?.rows ?? [])]]));
  }

  close(): void {
    this.#log?.close();
  }

  /** With the end that the clock has set so far. */
  get #settings(): Run['settings'] {
    const { settings, trainer } = this.run;
    return { ...settings, steps: settings.steps ?? trainer.config.stepPlan?.at(-1)?.[1] };
  }

  #plan(): [string, string][] {
    const { config, model } = this.run.trainer;
    if (!config.stepPlan) return [];
    const plan = { model: model.config, training: { ...config, ...this.#settings, minutes: undefined } };
    return [[this.folder.path('plan'), `${JSON.stringify(plan, null, 2)}\n`]];
  }

  #keepIfGood(): void {
    const [earlier, { saved }] = [this.#earlier, this];
    if (saved.step === 0 || (earlier && (earlier.step === saved.step || hasRisen(earlier, saved, NOISE))))
      return;
    this.folder.keepCheckpointAs(this.folder.path('earlier'));
    // One that does not say its loss is replaced at the next save.
    this.#earlier = notesIn(this.folder.path('earlier'))?.probe && saved;
  }

  #warnOfBlowUp(probe: Probe): void {
    const good = this.#earlier;
    if (!good || !hasRisen(good, probe, BLOW_UP)) return;
    print(
      `Warning: the loss has risen from ${good.loss.toPrecision(2)} to ${probe.loss.toPrecision(2)}. To go back to step ${good.step}, copy ${this.folder.path('earlier')} over the checkpoint, and resume with a lower learningRate.`,
    );
  }
}
