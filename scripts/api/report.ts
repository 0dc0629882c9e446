import { exportLines } from './exports.js';
import { configLines, flagLines } from './settings.js';

/** The public surface of the built repository at `root`, as sorted lines. */
export async function apiReport(root: string): Promise<string[]> {
  return [
    ...new Set([...exportLines(root), ...(await flagLines(root)), ...(await configLines(root))]),
  ].sort();
}

/** Keys of these are passed in by the user, so a new one must be optional. */
const INPUT =
  /^(key|langevin) |\(\d+\)[^()]*is required$|Options\b[^(]*$|^\S+ (Backbone|Dataset|Guidance|Optimizer|Reducer|Sampler)\.\w+ /;

/** What a program written against `released` would miss in `current`, or would now have to give. */
export function breaks(released: readonly string[], current: readonly string[]): string[] {
  const [before, now] = [new Set(released), new Set(current)];
  const paths = new Set(released.map((line) => line.replace(/(:| =| is required).*/, '')));
  const parents = new Set([...paths].map((path) => path.replace(/(\.[^.()]+|\(\d*\))$/, '')));
  const isDemand = (line: string): boolean => line.endsWith(' is required') && INPUT.test(line);
  return [
    ...released.filter((line) => !now.has(line) && !isDemand(line)).map((line) => `gone: ${line}`),
    ...current
      .filter((line) => isDemand(line) && !before.has(line))
      .filter((line) => parents.has(line.replace(/(\.[^.()]+|\(\d+\)) is required$/, '')))
      .map((line) => `new: ${line}`),
  ];
}
