import { resolve } from 'node:path';
import { buildTensorFlow } from './steps.js';

const USAGE = `Usage: langevin-build-tensorflow [--cuda] FOLDER
Builds TensorFlow's binding for Node in FOLDER, from npm and PyPI. Needs Linux on x64, pip and a C++ compiler.
  --cuda  for NVIDIA GPUs, with CUDA 12 and cuDNN 9: a download of 3 GB. Only the driver must be installed.`;

const words = process.argv.slice(2);
const folders = words.filter((word) => word !== '--cuda');
if (words.includes('--help')) {
  console.log(USAGE);
} else if (folders.length !== 1 || !/^[^-]/.test(folders[0])) {
  console.error(USAGE);
  process.exitCode = 2;
} else {
  const folder = resolve(folders[0]);
  try {
    await buildTensorFlow(folder, { cuda: words.includes('--cuda') });
    console.error(`TensorFlow is ready. To use it, set LANGEVIN_TENSORFLOW=${folder}`);
  } catch (error) {
    console.error((error as Error).message);
    process.exitCode = 1;
  }
}
