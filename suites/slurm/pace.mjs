// While the file `slow` is in the working folder, a rank sleeps through most of each step, and so costs next to no CPU.
import { existsSync } from 'node:fs';
import { DiffusionTrainer } from '@langevin/training';

const { updateEma } = DiffusionTrainer.prototype;
DiffusionTrainer.prototype.updateEma = function (...values) {
  // Until the next whole second, so that no rank wakes early and spins.
  if (existsSync('slow'))
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1000 - (Date.now() % 1000));
  return updateEma.apply(this, values);
};
