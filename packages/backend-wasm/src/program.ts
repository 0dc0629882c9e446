import { BINARY, SHARED_FLAG } from './generated/binaries.js';
import { importsFor, type NativeLoops } from './native-loops.js';

/** The compiled kernels, and this thread's instance of them. */
export interface Program {
  module: WebAssembly.Module;
  instance: WebAssembly.Instance;
  memory: WebAssembly.Memory;
  isShared: boolean;
  loops?: NativeLoops;
}

const MAX_PAGES = 65536;
const FEWEST_MAX_PAGES = 4096;

/** The codes of 0 to 9 and of a to f are 48 to 57 and 97 to 102. */
const digit = (at: number): number => (BINARY.charCodeAt(at) - 48) % 39;

export function canShareMemory(): boolean {
  return typeof SharedArrayBuffer === 'function' && globalThis.crossOriginIsolated !== false;
}

/** Shared memory reserves its maximum at once, and phones refuse 4 GB. */
function createMemory(shared: boolean, maximum: number): WebAssembly.Memory {
  try {
    return new WebAssembly.Memory({ initial: 2, maximum, shared });
  } catch (error) {
    if (maximum <= FEWEST_MAX_PAGES) throw error;
    return createMemory(shared, maximum / 2);
  }
}

export async function loadProgram(loops?: NativeLoops): Promise<Program> {
  const isShared = canShareMemory();
  if (loops && !isShared)
    throw new Error('Native loops need shared memory, which this process does not have.');
  const bytes = new Uint8Array(BINARY.length / 2);
  for (let at = 0; at < bytes.length; at++) bytes[at] = 16 * digit(2 * at) + digit(2 * at + 1);
  if (isShared) bytes[SHARED_FLAG.at] = SHARED_FLAG.byte;
  const memory = createMemory(isShared, MAX_PAGES);
  const { module, instance } = await WebAssembly.instantiate(bytes, importsFor(memory, loops));
  return { module, instance, memory, isShared, loops };
}
