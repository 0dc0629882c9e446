// Models that were distilled for a few unguided steps. Only their names tell them from their teachers.
import type { Folder, Json } from '@langevin/hub';

interface FewSteps {
  numInferenceSteps: number;
  cfgScale: number;
  /** What it needs of its scheduler, where it comes as a file for its teacher's folder. */
  scheduler?: Json;
}

const TRAILING = { timestep_spacing: 'trailing' };

const KNOWN: readonly [name: RegExp, settings: (match: RegExpExecArray) => FewSteps][] = [
  // It was trained at four noise levels, and an edit needs more than one.
  [/\bsd([ -]?xl)?[ -]?turbo\b/i, () => ({ numInferenceSteps: 4, cfgScale: 1 })],
  [/\bsdxs\b/i, () => ({ numInferenceSteps: 1, cfgScale: 1 })],
  [
    /\bsdxl[ -]lightning[ -]([1248])step(?:-unet)?(-x0)?/i,
    ([, steps, x0]) => ({
      numInferenceSteps: Number(steps),
      cfgScale: 1,
      scheduler: { ...TRAILING, ...(x0 && { prediction_type: 'sample' }) },
    }),
  ],
  [/\bsdxl[ -]lightning\b/i, () => ({ numInferenceSteps: 4, cfgScale: 1 })],
  // A fine-tune that has one of those merged in takes a few more steps, and a little guidance.
  [/xl.*(lightning|turbo)/i, () => ({ numInferenceSteps: 8, cfgScale: 2 })],
];

/** The last part of a path, URL or model id. In the hub's cache, that is the part above `snapshots`. */
const ownName = (source: string): string =>
  source
    .replace(/^(https?:[^?#]*).*/i, '$1')
    .replace(/[\\/](snapshots|resolve)[\\/][^\\/]+[\\/]?$/, '')
    .split(/[\\/]/)
    .findLast(Boolean)
    ?.replaceAll('_', '-') ?? '';

/** How the model samples, if its folder or its source has a known name. */
export function fewStepsOf({
  folder,
  index,
}: {
  folder: Pick<Folder, 'name' | 'location'>;
  index?: Json;
}): FewSteps | undefined {
  const names = [folder.name, folder.location ?? '', String(index?._name_or_path)].map(ownName);
  for (const [pattern, settings] of KNOWN) {
    const match = names.map((name) => pattern.exec(name)).find(Boolean);
    if (match) return settings(match);
  }
  return undefined;
}
