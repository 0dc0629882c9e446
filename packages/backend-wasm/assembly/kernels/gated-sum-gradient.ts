import { Address, at } from '../memory';
import { zeroRun } from '../runs';
import { mul, mulAdd, read, writeBelow } from '../vector';

/** Items are samples. */
export function gatedSumGradient(
  begin: i32,
  end: i32,
  dGate: Address,
  dBranch: Address,
  gate: Address,
  branch: Address,
  dy: Address,
  tokens: i32,
  width: i32,
): void {
  for (let sample = begin; sample < end; sample++) {
    const gates = at(gate, sample * width);
    const sums = at(dGate, sample * width);
    zeroRun(sums, width);
    for (let token = sample * tokens; token < (sample + 1) * tokens; token++) {
      const row = token * width;
      for (let c = 0; c < width; c += 4) {
        const gradient = read(dy, row + c);
        writeBelow(sums, c, width, mulAdd(gradient, read(branch, row + c), read(sums, c)));
        writeBelow(at(dBranch, row), c, width, mul(gradient, read(gates, c)));
      }
    }
  }
}
