// What a picture records of how it was drawn. Every flag is recorded under its own name, unless a table here says otherwise.
import { type Job, samplerDefaults } from '@langevin/models/internal';
import type { Flag } from '../flags/kinds.js';
import { FLAGS, type Flags, type SamplingFlags } from '../flags/table.js';
import { filesOf } from '../inputs/images.js';
import { shortName } from '../inputs/short-name.js';
import { VERSION } from '../installation.js';
import { parametersText, type Settings } from './parameters-text.js';

/** Those that do not change a picture, and those that the job knows better. */
const LEFT_OUT = [
  ...['out', 'overwrite', 'metadata', 'backend', 'batchSize', 'trajectory'],
  ...['n', 'class', 'prompt', 'negativePrompt', 'seed', 'guidance', 'size'],
];
/** Those that may be a folder, whose pictures the results cycle through. */
const CYCLED = ['image', 'condition', 'control'];
/** The names that other tools know. */
const NAMES: Record<string, string> = {
  spacing: 'Schedule type',
  guidance: 'CFG scale',
  guidanceRescale: 'CFG rescale',
  cfgInterval: 'CFG interval',
  strength: 'Denoising strength',
  tile: 'Tiling',
};

/** The results in one file. */
export interface Drawn {
  /** Of the first, among all of the command's. */
  index: number;
  count: number;
  height: number;
  width: number;
}

type AnyFlags = SamplingFlags & Partial<Flags<'sample'> & Flags<'inpaint'>> & Record<string, unknown>;

/** `clipSkip` becomes "Clip skip". */
const nameOf = (key: string): string =>
  NAMES[key] ?? key[0].toUpperCase() + key.slice(1).replace(/[A-Z]/g, ' $&').toLowerCase();

/** Any text may be a path or a URL, so each is cut to its last part. */
function written(value: unknown, fileOf: (path: string) => string): string {
  if (typeof value === 'string') return shortName(fileOf(value));
  if (typeof value === 'boolean') return value ? 'True' : 'False';
  if (Array.isArray(value)) return value.map((each) => written(each, fileOf)).join(', ');
  if (typeof value !== 'object') return String(value);
  return Object.entries(value as object)
    .map(([key, each]) => `${key}=${written(each, fileOf)}`)
    .join(', ');
}

/** What the job uses, whether a flag, a noise file or the model chose it. */
function valuesUsed(flags: AnyFlags, { model, plan, options, isGuided }: Job): Record<string, unknown> {
  const { config, conditions } = model;
  const sampler = (options.sampler as string | undefined) ?? config.sampler;
  const usual = samplerDefaults(config, sampler);
  const { spacing = usual.spacing, shift = usual.shift, eta = usual.eta, seed = 0 } = options;
  const hasInterval = isGuided && options.guidance === undefined;
  return {
    steps: plan.levels.length - 1,
    sampler,
    spacing,
    guidance: isGuided || conditions.takes('guidance') ? (options.guidance ?? config.cfgScale) : 1,
    seed,
    shift: typeof shift === 'number' ? shift : undefined,
    eta,
    cfgInterval: hasInterval ? config.cfgInterval : undefined,
    strength: flags.strength ?? (flags.command === 'edit' || flags.refine ? 0.5 : undefined),
    loraScale: flags.loraScale ?? flags.lora?.map(() => 1),
    controlScale: flags.controlScale ?? flags.controlnet?.map(() => 1),
    clipSkip: options.clipSkip,
    weightedPrompts: options.weightedPrompts,
  };
}

/** Follows the library's calls in one command, so that each result finds the call that drew it. */
export class PictureRecord {
  readonly #flags: AnyFlags;
  readonly #calls: { job: Job; first: number }[] = [];
  readonly #files = new Map<string, string[]>();

  constructor(flags: SamplingFlags) {
    this.#flags = flags as AnyFlags;
  }

  /** `job` draws the results from number `first` on. */
  start(job: Job, first: number): void {
    // The later models of --refine go on from what the first has drawn.
    if (!job.options.endsInNoise && !(this.#flags.refine && this.#calls.length > 0))
      this.#calls.push({ job, first });
  }

  /** The texts for a PNG file. */
  textOf({ index, count, height, width }: Drawn): Record<string, string> | undefined {
    const flags = this.#flags;
    const call = this.#calls.findLast(({ first }) => first <= index);
    if (!call || flags.metadata === false) return undefined;
    const { job, first } = call;
    const { model, options, given, isGuided } = job;
    const own = <T>(list: readonly T[] = []): T[] =>
      list.slice(0, count).map((_, at) => list[(index - first + at) % list.length]);
    const table: Record<string, Flag> = FLAGS[flags.command];
    // A switch such as --no-safety-checker is true where it was not given.
    const set = Object.keys(table).filter(
      (key) => !LEFT_OUT.includes(key) && flags[key] !== (table[key].isNegated ? true : undefined),
    );
    const { steps, sampler, spacing, guidance, seed, ...used } = valuesUsed(flags, job);
    const values = {
      ...{
        steps,
        sampler,
        spacing,
        guidance,
        seed,
        size: undefined,
        model: flags.model,
        command: flags.command,
      },
      ...Object.fromEntries(set.map((key) => [key, flags[key]])),
      ...used,
      firstSample: (options.firstSample ?? 0) + index - first || undefined,
      images: count > 1 ? count : undefined,
    };
    const settings: Settings = {};
    for (const [key, value] of Object.entries(values)) {
      const fileOf = (path: string): string =>
        count === 1 && CYCLED.includes(key) ? this.#fileOf(path, index) : path;
      settings[nameOf(key)] = value === undefined ? undefined : written(value, fileOf);
    }
    const labels = own(given?.labels);
    const hasClass = labels.some((label) => label !== model.nullLabel);
    const parameters = parametersText(
      own([options.prompts ?? []].flat()),
      isGuided ? own([options.negativePrompts ?? []].flat()) : [],
      {
        ...settings,
        Size: `${width}x${height}`,
        'Resized to': flags.command === 'sample' ? undefined : flags.size?.toReversed().join('x'),
        Class: hasClass ? labels.map((label) => model.classNames?.[label] ?? label).join(', ') : undefined,
        Version: `Langevin ${VERSION}`,
      },
    );
    return { parameters };
  }

  #fileOf(path: string, index: number): string {
    const files = this.#files.get(path) ?? filesOf(path);
    this.#files.set(path, files);
    return files[index % files.length];
  }
}
