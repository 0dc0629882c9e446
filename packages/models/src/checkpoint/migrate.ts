// Everything that is known of earlier formats. All other code reads the current one alone.
import { modelParts } from '@langevin/config';

type Section = Readonly<Record<string, unknown>>;

/** The records of a checkpoint that have changed between formats. */
export interface Records {
  readonly model?: Section;
  readonly training?: Section;
}

export const FORMAT_VERSION = 3;

/** Before format 3, a config stored its sampler only if one had been chosen. */
const SAMPLERS: Section = {
  ddpm: 'ddpm',
  ddim: 'ddim',
  ldm: 'ddim',
  dit: 'ddim',
  score: 'dpm++2m',
  flow: 'euler',
};

/** Each family had keys of its own for its parts. All but `inpainting` are still short keys. */
function withParts({ inpainting, ...model }: Section): Section {
  // `inFloat16` had a large encoder rounded as it loaded.
  const { inFloat16: _rounded, ...textEncoder } = (model.textEncoder ?? {}) as Section;
  const parts = modelParts(model.textEncoder ? { ...model, textEncoder } : model);
  const { image: _, ...others } = parts.conditions;
  return {
    sampler: parts.type === 'dit' && model.learnSigma ? 'ddpm' : SAMPLERS[parts.type],
    ...parts,
    ...(inpainting === true && { conditions: { ...others, inpainting: { type: 'mask' } } }),
  };
}

function inCurrentTerms(training: Section): Section {
  // It could only restate the model's, in any of several spellings.
  const { predictionType: _, ...config } = (training.config ?? {}) as Section;
  const state = training.state as { data?: Section } | undefined;
  // Some files were misread then, so the same data may now have another fingerprint.
  const data = state?.data && { ...state.data, readByEarlierRelease: true };
  return { ...training, config, state: { ...state, data } };
}

/** The records of a checkpoint of format `version`, as the current format has them. Formats 1 and 2 had the same ones. */
export function migrate(records: Records, version: number): Records {
  if (version >= FORMAT_VERSION) return records;
  const { model, training } = records;
  return { model: model && withParts(model), training: training && inCurrentTerms(training) };
}
