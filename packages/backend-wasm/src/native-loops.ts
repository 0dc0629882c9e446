/** In step with `ByteTile` in assembly/native.ts. */
const BYTE_TILES = ['none', 'pairs', 'vnni', 'dot'] as const;

/** Where the hot loops are in native code: an addon, and the function of it that binds them to a memory. */
export interface NativeLoops {
  readonly path: string;
  readonly instructionSet: string;
  readonly lanes: number;
  readonly byteTile: (typeof BYTE_TILES)[number];
}

export type Addon = Record<string, (memory: Uint8Array) => (queue: number) => void>;

/** Each thread loads it for itself. */
export function loadAddon(path: string): Addon {
  const module = { exports: {} };
  process.dlopen(module, path);
  return module.exports;
}

/** What an instance of the kernels imports. */
export function importsFor(memory: WebAssembly.Memory, loops: NativeLoops | undefined): WebAssembly.Imports {
  const run = loops && loadAddon(loops.path)[loops.instructionSet](new Uint8Array(memory.buffer));
  const nativeByteTile = BYTE_TILES.indexOf(loops?.byteTile ?? 'none');
  return {
    env: { memory },
    native: { nativeLanes: loops?.lanes ?? 0, nativeByteTile, runLoops: run ?? (() => {}) },
  };
}
