import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import type { BackendCandidate } from '@langevin/backend';
import { loadAddon, threadedCandidate } from '@langevin/backend-wasm/internal';
import { InputError, lookUp, suggest } from '@langevin/config';

export const INSTRUCTION_SETS = {
  'avx512-vnni': { device: 'AVX-512 with VNNI', lanes: 16, byteTile: 'vnni' },
  avx512: { device: 'AVX-512', lanes: 16, byteTile: 'pairs' },
  'avx2-vnni': { device: 'AVX2 with VNNI', lanes: 8, byteTile: 'vnni' },
  avx2: { device: 'AVX2 with FMA', lanes: 8, byteTile: 'pairs' },
  'neon-dot': { device: 'NEON with dot products', lanes: 4, byteTile: 'dot' },
  neon: { device: 'NEON', lanes: 4, byteTile: 'none' },
} as const;

export interface CpuOptions {
  /** It counts the calling thread. By default LANGEVIN_THREADS, or else the number of cores. */
  threads?: number;
  /** By default the fastest that the processor has. */
  instructionSet?: keyof typeof INSTRUCTION_SETS;
}

const OPTIONS = ['threads', 'instructionSet'];

/** The native CPU backend, for `useBackend`: the WebAssembly backend with its hot loops in C. */
export function cpu(options: CpuOptions = {}): BackendCandidate {
  const unknown = Object.keys(options).find((key) => !OPTIONS.includes(key));
  if (unknown) throw new InputError(`cpu has no option "${unknown}". ${suggest(unknown, OPTIONS)}`);
  if (options.instructionSet !== undefined)
    lookUp(INSTRUCTION_SETS, options.instructionSet, 'instruction set');
  return threadedCandidate('cpu', options.threads, () => {
    const platform = `${process.platform}-${process.arch}`;
    const path = fileURLToPath(new URL(`../builds/${platform}.node`, import.meta.url));
    if (!existsSync(path))
      throw new Error(
        `There is no build for ${platform}. In a checkout, install a C compiler and run \`npm run setup\`.`,
      );
    const offered = Object.keys(loadAddon(path)) as (keyof typeof INSTRUCTION_SETS)[];
    const { instructionSet = offered[0] } = options;
    if (!offered.includes(instructionSet))
      throw new Error(`This processor does not have ${INSTRUCTION_SETS[instructionSet ?? 'avx2'].device}.`);
    const { device, ...traits } = INSTRUCTION_SETS[instructionSet];
    return { tfjsName: `langevin-cpu-${instructionSet}`, device, loops: { path, instructionSet, ...traits } };
  });
}
