import type { BackendCandidate } from '@langevin/backend';

/** A backend on these kernels. @langevin/backend-cpu runs the tests that take one too. */
export interface Subject {
  candidate: (options: { threads: number }) => BackendCandidate;
  tfjsName: string;
}
