import type { Progress } from '@langevin/samplers';

type Report = (progress: Progress) => void;

const STEPS_A_STAGE = 100;

/** Reports one of several stages as its part of a single count, of 100 steps a stage. */
export function stageProgress(report: Report | undefined, stage: number, stages: number): Report {
  return ({ step, steps }) =>
    report?.({ step: Math.ceil(STEPS_A_STAGE * (stage + step / steps)), steps: STEPS_A_STAGE * stages });
}
