import { type BackendCandidate, useBackend } from '@langevin/backend';
import { expectHalfStorage, narrowKernel, widenKernel } from '@langevin/backend/kernels';
import { MathBackendCPU } from '@tensorflow/tfjs-backend-cpu';
import * as tf from '@tensorflow/tfjs-core';
import { assert, assertClose, type Check, drain, type Values, withoutLeaks } from './check.js';
import { FAMILY_CASES, type Story, trainAndSample } from './family-cases.js';
import { checkGradients, GRADIENT_CASES } from './gradient-cases.js';
import { KERNEL_CASES, KERNEL_TOLERANCE } from './kernel-cases.js';
import { checkWholeSums } from './whole-sums.js';

const LOSS_TOLERANCE = 1e-3;
const TWO_GREY_LEVELS = 2 / 127.5;

/** tfjs's plain JavaScript backend, where every op takes its portable version. */
const portable: BackendCandidate = {
  name: 'portable',
  async start() {
    const backend = tf.findBackend('cpu') ?? ((await tf.setBackend('cpu')) && tf.backend());
    // Its first use would print an advertisement.
    if (backend instanceof MathBackendCPU) Object.assign(backend, { firstUse: false });
    return { tfjsName: 'cpu', device: 'JavaScript' };
  },
};

function assertSameStory(what: string, actual: Story, expected: Story): void {
  const asValues = (values: number[]): Values[] => [{ shape: [values.length], dtype: 'float32', values }];
  assertClose(
    `The loss ${what}`,
    asValues(actual.losses),
    asValues(expected.losses.slice(-actual.losses.length)),
    LOSS_TOLERANCE,
  );
  assertClose(`The sample ${what}`, actual.images, expected.images, TWO_GREY_LEVELS);
}

function refusesHalfStorage(): boolean {
  try {
    expectHalfStorage('float16');
    return false;
  } catch {
    return true;
  }
}

/**
 * Every kernel against its portable version, every gradient against finite differences, and for each family ten
 * training steps, a sample, and a checkpoint resumed both ways. `reference` is the backend to compare with.
 */
export function backendChecks(
  backend: BackendCandidate,
  { reference = portable }: { reference?: BackendCandidate } = {},
): Check[] {
  const on = async <T>(candidate: BackendCandidate, work: () => Promise<T>): Promise<T> => {
    await useBackend(candidate);
    return work();
  };
  const check = (name: string, work: () => Promise<void>): Check => ({ name, run: () => withoutLeaks(work) });

  const kernels = KERNEL_CASES.map(({ name, kernelName, inputs, run, reference: portableRun }) =>
    check(`kernel ${name}`, async () => {
      await useBackend(backend);
      const isOptional = [narrowKernel.kernelName, widenKernel.kernelName].includes(kernelName);
      if (isOptional && !tf.getKernel(kernelName, tf.getBackend())) {
        return assert(refusesHalfStorage(), 'A backend without both 16-bit kernels must register neither.');
      }
      const actual = await drain(tf.tidy(() => run(inputs())));
      assertClose(
        kernelName,
        actual,
        await on(reference, () => drain(tf.tidy(() => portableRun(inputs())))),
        KERNEL_TOLERANCE,
      );
    }),
  );
  const wholeSums = check('kernel sums of a quantised layer', () => on(backend, checkWholeSums));
  const gradients = Object.entries(GRADIENT_CASES).map(([name, each]) =>
    check(`gradient of ${name}`, () => on(backend, () => checkGradients(each))),
  );
  const families = Object.entries(FAMILY_CASES).map(([name, config]) =>
    check(`family ${name}`, async () => {
      const expected = await on(reference, () => trainAndSample(config));
      const actual = await on(backend, () => trainAndSample(config));
      assertSameStory('of a run', actual, expected);
      assertSameStory(
        'after resuming here',
        await on(backend, () => trainAndSample(expected.checkpoint)),
        expected,
      );
      assertSameStory(
        'after resuming elsewhere',
        await on(reference, () => trainAndSample(actual.checkpoint)),
        expected,
      );
    }),
  );
  return [...kernels, wholeSums, ...gradients, ...families];
}
