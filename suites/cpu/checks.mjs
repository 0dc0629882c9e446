// Runs the kernel and gradient checks on one addon, in a plain Node, and prints a report as JSON.
import { threadedCandidate } from '@langevin/backend-wasm/internal';
import { backendChecks } from '@langevin/testing';

const [path, instructionSet, lanes, byteTile, only = '^(kernel|gradient) '] = process.argv.slice(2);
const loops = { path, instructionSet, lanes: Number(lanes), byteTile };
const backend = threadedCandidate('cpu', 2, () => ({
  tfjsName: 'langevin-cpu-suite',
  device: instructionSet,
  loops,
}));

const report = { passed: 0, failures: [] };
for (const { name, run } of backendChecks(backend).filter(({ name }) => name.match(only))) {
  await run().then(
    () => report.passed++,
    ({ message }) => report.failures.push(`${name}: ${message}`),
  );
}
console.log(JSON.stringify(report));
