const STEPS = { steps: 'Use "steps".', numInferenceSteps: 'Use "numInferenceSteps".' };
const GUIDANCE = { guidance: 'Use "guidance".', scale: 'Use "scale".', cfgScale: 'Use "cfgScale".' };

/**
 * Keys that other libraries use, each with what to write here. The advice is that of the first of our keys which
 * the call or section has.
 */
const OTHER_NAMES: Record<string, Record<string, string>> = {
  y: { labels: 'Use "labels".' },
  cfgScale: GUIDANCE,
  guidanceScale: GUIDANCE,
  numSamples: { nSamples: 'Use "nSamples".' },
  numSteps: STEPS,
  ddimSteps: STEPS,
  returnTrajectory: {
    every: 'This call always gives the steps. Remove it.',
    nSamples: 'Call generateTrajectory, which returns the steps.',
  },
  saveEvery: {
    every: 'Use "every".',
    nSamples: 'Call generateTrajectory with "every".',
    checkpointEvery: 'Use "checkpointEvery".',
  },
  initValue: { start: 'Use "start".' },
  decaySteps: { totalSteps: 'Use "totalSteps", which includes the warm-up.' },
  noiseSteps: {
    numTimesteps: 'Use "numTimesteps".',
    noiseSchedule: 'Use "noiseSchedule.numTimesteps".',
    ...STEPS,
  },
};

/** What to write for another library's `key`, in camel or snake case, where `known` are the keys. */
export function ourNameFor(key: string, known: readonly string[]): string | undefined {
  const name = key.replace(/_([a-z])/g, (_, letter: string) => letter.toUpperCase());
  if (known.includes(name) || !Object.hasOwn(OTHER_NAMES, name)) return undefined;
  return Object.entries(OTHER_NAMES[name]).find(([ours]) => known.includes(ours))?.[1];
}
