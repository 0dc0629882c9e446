// Loaded before the command: it makes the software adapter pass for a real GPU, with the fault that GPU_FAULT names.
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { globals } from 'webgpu';

const { existsSync } = fs;
fs.existsSync = (path) => path === '/dev/dri' || existsSync(path);
syncBuiltinESMExports();

const { requestAdapter } = globals.GPU.prototype;
globals.GPU.prototype.requestAdapter = async function () {
  const adapter = await requestAdapter.call(this);
  const info = { vendor: 'acme', description: 'Acme 9000' };
  const { limits, features } = adapter;
  return { info, limits, features, requestDevice: (options) => adapter.requestDevice(options) };
};

const FAULTS = {
  crash: () => process.kill(process.pid, 'SIGSEGV'),
  refusal: (code) => `${code} not WGSL`,
  // Adam alone has this, so the backend's own test passes.
  arithmetic: (code) => code.replace('-p.learningRate', '-40 * p.learningRate'),
};
const { createShaderModule } = globals.GPUDevice.prototype;
globals.GPUDevice.prototype.createShaderModule = function ({ code }) {
  fs.appendFileSync('shaders.log', '.');
  return createShaderModule.call(this, { code: FAULTS[process.env.GPU_FAULT](code) });
};
