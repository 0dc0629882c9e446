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

async function inflateBinary(): Promise<Uint8Array<ArrayBuffer>> {
  const deflated = Uint8Array.from(atob(BINARY), (byte) => byte.charCodeAt(0));
  // Node has the streams too, but is slow to load them.
  const zlib = globalThis.process?.getBuiltinModule?.('node:zlib');
  if (zlib) return zlib.inflateSync(deflated);
  const stream = new Blob([deflated]).stream().pipeThrough(new DecompressionStream('deflate'));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

export async function loadProgram(loops?: NativeLoops): Promise<Program> {
  const isShared = canShareMemory();
  if (loops && !isShared)
    throw new Error('Native loops need shared memory, which this process does not have.');
  const bytes = await inflateBinary();
  if (isShared) bytes[SHARED_FLAG.at] = SHARED_FLAG.byte;
  const memory = createMemory(isShared, MAX_PAGES);
  const { module, instance } = await WebAssembly.instantiate(bytes, importsFor(memory, loops));
  return { module, instance, memory, isShared, loops };
}
