import { groupNormGradientKernel, groupNormKernel } from '@langevin/backend/kernels';
import type * as tf from '@tensorflow/tfjs-core';
import { implement } from '../implement.js';
import type { OpCall } from '../op-call.js';
import type { Tasks } from '../runner.js';
import { ACTIVATION_CODES } from './activation-codes.js';
import { lastAxis, rowsPerSample } from './axes.js';
import { sumParts } from './sum.js';
import { blocksOf, overRows } from './tasks.js';

const CACHE_LINE_FLOATS = 16;
/** The kernels' tables take eight floats a channel. */
const TABLE_BYTES = 32;

/** A task takes whole samples, unless that would leave threads idle. Sums run by channel, so they do not change. */
function plan(
  call: OpCall,
  x: tf.Tensor,
  scale: tf.Tensor,
  groups: number,
): { tasks: Tasks; layout: [number, number, number, number, number] } {
  const [batch, pixels, channels] = [x.shape[0], rowsPerSample(x), lastAxis(x)];
  const groupWidth = channels / groups;
  const groupBlock = Math.min(
    groups,
    Math.max(blocksOf(groups, blocksOf(call.threads, batch)), blocksOf(CACHE_LINE_FLOATS, groupWidth)),
  );
  const tasks = overRows(batch * blocksOf(groups, groupBlock), 4 * pixels * groupBlock * groupWidth);
  tasks.scratchBytes = TABLE_BYTES * (channels + CACHE_LINE_FLOATS);
  return { tasks, layout: [scale.rank === 1 ? 0 : channels, pixels, channels, groups, groupBlock] };
}

export const groupNormKernels: tf.KernelConfig[] = [
  implement(groupNormKernel, (call, { x, scale, shift }, { groups, epsilon, activation }) => {
    const y = call.output(x.shape);
    const statistics = call.output([x.shape[0], groups, 2]);
    const { tasks, layout } = plan(call, x, scale, groups);
    call.run(
      'groupNorm',
      tasks,
      call.address(y),
      call.address(statistics),
      call.address(x),
      call.address(scale),
      call.address(shift),
      ...layout,
      epsilon,
      ACTIVATION_CODES[activation],
    );
    return [y, statistics];
  }),
  implement(groupNormGradientKernel, (call, { x, scale, shift, statistics, dy }, { groups, activation }) => {
    const [dx, dScale, dShift] = [x, scale, shift].map(({ shape }) => call.output(shape));
    const { tasks, layout } = plan(call, x, scale, groups);
    const parts = scale.rank === 1 ? x.shape[0] : 1;
    sumParts(call, call.address(dScale), parts, scale.size, (scaleParts) =>
      sumParts(call, call.address(dShift), parts, shift.size, (shiftParts) =>
        call.run(
          'groupNormGradient',
          tasks,
          call.address(dx),
          scaleParts,
          shiftParts,
          call.address(x),
          call.address(scale),
          call.address(shift),
          call.address(statistics),
          call.address(dy),
          ...layout,
          ACTIVATION_CODES[activation],
        ),
      ),
    );
    return [dx, dScale, dShift];
  }),
];
