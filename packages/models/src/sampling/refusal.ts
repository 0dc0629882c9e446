import { InputError, type Precision } from '@langevin/config';

/** Changes of which any one would make a job fit. */
export interface Remedies {
  shape?: readonly number[];
  samples?: number;
  weights?: Precision;
  /** Weights that are not quantised, and so stay in their files. */
  float?: boolean;
  backend?: 'cpu' | 'native';
  /** What a GPU would need to have. */
  gpuBytes?: number;
  other?: string;
}

export function inWords(bytes: number): string {
  const [unit, size] = bytes < 2 ** 30 ? ['MB', bytes / 2 ** 20] : ['GB', bytes / 2 ** 30];
  return `${Number(size.toPrecision(3))} ${unit}`;
}

export function advice(remedies: readonly unknown[]): string {
  const some = remedies.filter(Boolean);
  return some.length > 0 ? ` Try ${some.join(', or ')}.` : '';
}

/** It keeps its parts, so that the command can put the remedies in terms of its flags. */
export class MemoryRefusal extends InputError {
  constructor(
    readonly fault: string,
    readonly remedies: Remedies,
  ) {
    const { shape, samples, weights, float, backend, gpuBytes, other } = remedies;
    super(
      fault +
        advice([
          shape && `a size of ${shape.slice(0, -1).reverse().join('×')}`,
          samples && `fewer samples in one call, such as ${samples}`,
          weights && `{ weights: '${weights}' } when loading`,
          float && 'weights that are not quantised',
          backend && `the backend ${backend}()`,
          gpuBytes && `a backend on a GPU with ${inWords(gpuBytes)}`,
          other,
        ]),
    );
  }
}
