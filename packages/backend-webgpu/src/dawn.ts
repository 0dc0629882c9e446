// WebGPU in Node. Nothing here is a static import, so that a bundler for the browser finds nothing to follow.

interface Dawn {
  create(options: string[]): GPU;
  globals: object;
}

const PACKAGE = 'webgpu';
const PROBE_TIMEOUT_MS = 30_000;
const PROBE = `
  const gpu = (await import(process.argv[1])).create([]);
  process.exitCode = (await gpu.requestAdapter()) ? 0 : 1;`;

/** Held for good: Dawn shuts down under its devices if this is collected. */
let gpu: GPU | undefined;

function locateDawn(): string {
  const { createRequire } = process.getBuiltinModule('node:module');
  try {
    return process.getBuiltinModule('node:url').pathToFileURL(createRequire(import.meta.url).resolve(PACKAGE))
      .href;
  } catch (cause) {
    throw new Error(`WebGPU in Node needs the package "${PACKAGE}" (Dawn): npm install ${PACKAGE}`, {
      cause,
    });
  }
}

/** Without a Vulkan driver Dawn writes straight to standard error, so another process tries first. */
function expectVulkanAdapter(url: string): Promise<void> {
  const { execFile } = process.getBuiltinModule('node:child_process');
  const env = { ...process.env, NODE_OPTIONS: '', ELECTRON_RUN_AS_NODE: '1' };
  return new Promise((resolve, reject) => {
    execFile(
      process.execPath,
      ['--input-type=module', '--eval', PROBE, url],
      { env, timeout: PROBE_TIMEOUT_MS },
      (error, _, complaints) => {
        if (!error) return resolve();
        const cause = complaints.match(/^(?:Warning|Error): (.+)$/m)?.[1];
        reject(
          new Error(
            `Dawn found no adapter${cause ? ` (${cause})` : ''}. It needs a GPU with a Vulkan driver.`,
          ),
        );
      },
    );
  });
}

export async function loadDawn(): Promise<GPU> {
  if (gpu) return gpu;
  const url = locateDawn();
  if (process.platform === 'linux') await expectVulkanAdapter(url);
  const dawn: Dawn = await import(/* webpackIgnore: true */ /* @vite-ignore */ url);
  // tfjs expects GPUBuffer, GPUBufferUsage and the like to be global.
  Object.assign(globalThis, dawn.globals);
  gpu = dawn.create([]);
  return gpu;
}

/** tfjs's backend checks for `navigator.gpu` as it is constructed, and never again. */
export function withNavigator<T>(gpu: GPU, construct: () => T): T {
  if (globalThis.navigator?.gpu) return construct();
  const original = Object.getOwnPropertyDescriptor(globalThis, 'navigator');
  Object.defineProperty(globalThis, 'navigator', { value: { gpu }, configurable: true });
  try {
    return construct();
  } finally {
    if (original) Object.defineProperty(globalThis, 'navigator', original);
    else Reflect.deleteProperty(globalThis, 'navigator');
  }
}
