import { embeddingGradientKernel, embeddingKernel } from '@langevin/backend/kernels';
import { implement } from './implement.js';

/** tfjs-node's gather reads its indices in JavaScript. */
export const embedding = implement(embeddingKernel, ({ table }, { rows }, eager) =>
  eager.tensor(() => eager.run('GatherV2', [table, eager.ints(rows), eager.ints(0)])),
);

/** A product, because a segment sum on a GPU adds in no fixed order. */
export const embeddingGradient = implement(embeddingGradientKernel, ({ dy }, { rows, tableRows }, eager) =>
  eager.tensor(() => {
    const chosen = eager.run('OneHot', [
      eager.ints(rows),
      eager.ints(tableRows),
      eager.float(1),
      eager.float(0),
    ]);
    return eager.run('MatMul', [chosen, dy], { transpose_a: true });
  }),
);
