import { resolve } from 'node:path';
import { buildTensorFlow } from './steps.js';

const USAGE = `Usage: langevin-build-tensorflow FOLDER
Builds @tensorflow/tfjs-node in FOLDER against PyPI's tensorflow-cpu. Needs Linux on x64, pip and a C++ compiler.`;

const words = process.argv.slice(2);
if (words.includes('--help')) {
  console.log(USAGE);
} else if (words.length !== 1 || !/^[^-]/.test(words[0])) {
  console.error(USAGE);
  process.exitCode = 2;
} else {
  const folder = resolve(words[0]);
  try {
    buildTensorFlow(folder);
    console.error(`TensorFlow is ready. To use it, set LANGEVIN_TENSORFLOW=${folder}`);
  } catch (error) {
    console.error((error as Error).message);
    process.exitCode = 1;
  }
}
