// The figures that tell how well a step suits a GPU, and are the same on every adapter.
import type { Traffic } from './traffic.js';

export interface StepCounts {
  gflop: number;
  dispatches: number;
  bindGroups: number;
  copies: number;
  reads: number;
  /** Of the dispatches with over 1% of the arithmetic. */
  fewestWorkgroups: number;
  gflopInLargestSubmit: number;
}

export function countStep({ dispatches, bindGroups, copies, readBytes }: Traffic): StepCounts {
  const bySubmit = new Map<number, number>();
  for (const { submit, flops } of dispatches) bySubmit.set(submit, (bySubmit.get(submit) ?? 0) + flops);
  const total = dispatches.reduce((sum, { flops }) => sum + flops, 0);
  const heavy = dispatches.filter(({ flops }) => flops > total / 100);
  return {
    gflop: total / 1e9,
    dispatches: dispatches.length,
    bindGroups,
    copies,
    reads: readBytes.length,
    fewestWorkgroups: Math.min(...heavy.map(({ workgroups }) => workgroups)),
    gflopInLargestSubmit: Math.max(...bySubmit.values()) / 1e9,
  };
}

/** From `start` to the end of the first block after it. */
function blockAt(code: string, start: number): string {
  let end = code.indexOf('{', start) + 1;
  for (let depth = 1; depth > 0; end++) depth += Number(code[end] === '{') - Number(code[end] === '}');
  return code.slice(start, end);
}

/** The loop of a product over its depth, with every function that it calls: its divisions, and the types that it loads. */
export function countLoop(shader: string): { divisions: number; loads: string[] } {
  const code = shader.replaceAll(/\/\/.*/g, '');
  const start = code.indexOf('for (var start');
  if (start < 0) throw new Error('The shader has no loop over its depth.');
  const blocks = new Set([blockAt(code, start)]);
  for (const block of blocks) {
    for (const [name] of block.matchAll(/\w+\(/g))
      if (code.includes(`fn ${name}`)) blocks.add(blockAt(code, code.indexOf(`fn ${name}`)));
  }
  const loop = [...blocks].join('\n');
  const arrays = [...code.matchAll(/var<storage, read> (\w+): array<(\w+)>/g)];
  return {
    divisions: loop.match(/[/%]/g)?.length ?? 0,
    loads: arrays.filter(([, name]) => loop.includes(`${name}[`)).map(([, , type]) => type),
  };
}
