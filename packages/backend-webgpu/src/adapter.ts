import { loadDawn } from './dawn.js';
import { BUILT_INS } from './wgsl/built-ins.js';

const SOFTWARE_NAMES = /swiftshader|llvmpipe|lavapipe|basic render/i;

/** A device gets the standard's minimum of each limit unless it asks for more. */
const RAISED_LIMITS = [
  'maxBufferSize',
  'maxStorageBufferBindingSize',
  'maxComputeWorkgroupsPerDimension',
  'maxComputeWorkgroupStorageSize',
  'maxComputeWorkgroupSizeX',
  'maxComputeInvocationsPerWorkgroup',
] as const;

async function findGpu(): Promise<GPU> {
  if (globalThis.navigator?.gpu) return navigator.gpu;
  if (globalThis.process?.versions?.node) return loadDawn();
  throw new Error(
    globalThis.isSecureContext === false
      ? 'WebGPU needs a page served over HTTPS or from localhost.'
      : 'This browser has no WebGPU.',
  );
}

export async function findAdapter(): Promise<{ gpu: GPU; adapter: GPUAdapter }> {
  const gpu = await findGpu();
  const adapter = await gpu.requestAdapter({ powerPreference: 'high-performance' });
  if (!adapter)
    throw new Error('WebGPU found no adapter. Check that a GPU and its driver are installed and enabled.');
  return { gpu, adapter };
}

export function isSoftware({
  isFallbackAdapter,
  architecture,
  device,
  description,
}: GPUAdapterInfo): boolean {
  return isFallbackAdapter || SOFTWARE_NAMES.test(`${architecture} ${device} ${description}`);
}

export function describeAdapter(info: GPUAdapterInfo): string {
  // Browsers leave out what could identify the user.
  const name = info.description || `${info.vendor} ${info.architecture}`.trim() || 'an unnamed adapter';
  return isSoftware(info) ? `${name} (software)` : name;
}

export function openDevice(adapter: GPUAdapter): Promise<GPUDevice> {
  return adapter.requestDevice({
    requiredFeatures: BUILT_INS.map(({ feature }) => feature).filter((name) => adapter.features.has(name)),
    requiredLimits: Object.fromEntries(RAISED_LIMITS.map((name) => [name, adapter.limits[name]])),
  });
}
