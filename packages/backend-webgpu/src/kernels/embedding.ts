import { embeddingGradientKernel, embeddingKernel } from '@langevin/backend/kernels';
import { lastAxis } from '../call.js';
import { implement } from '../implement.js';

export const embeddingKernels = [
  implement(embeddingKernel, (call, { table }, { rows }) =>
    call.pick(table, [rows.length, lastAxis(table)], {
      tables: { rows: Uint32Array.from(rows) },
      sizes: { width: lastAxis(table) },
      code: 'let at = i32(rows(i / p.width)) * p.width + i % p.width;',
    }),
  ),

  // Each entry gathers its own terms: scattering would need atomics, whose order varies.
  implement(embeddingGradientKernel, (call, { dy }, { rows, tableRows }) =>
    call.map(
      [tableRows, lastAxis(dy)],
      {
        inputs: { dy },
        tables: { rows: Uint32Array.from(rows) },
        sizes: { width: lastAxis(dy), samples: rows.length },
      },
      /* wgsl */ `
      let row = u32(i / p.width);
      var sum = 0.0;
      for (var sample = 0; sample < p.samples; sample++) {
        if (rows(sample) == row) { sum += dy(sample * p.width + i % p.width); }
      }
      y[i] = sum;`,
    ),
  ),
];
