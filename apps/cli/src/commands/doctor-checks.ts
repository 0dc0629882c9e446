import { useBackend } from '@langevin/backend';
import { setWarningHandler } from '@langevin/config';
import { backendChecks } from '@langevin/testing';
import { candidatesFor, type DeviceName } from '../backends.js';

/** The conformance checks, against WebAssembly, which is itself checked against plain JavaScript. */
export async function runChecks(
  name: DeviceName,
  tell: (doing: string) => Promise<unknown>,
): Promise<{ device: string; count: number; failures: string[]; warnings: string[] }> {
  const [failures, warnings]: string[][] = [[], []];
  setWarningHandler((line) => warnings.push(line));
  const [backend] = candidatesFor(name);
  const { device } = await useBackend(backend);
  const checks = backendChecks(backend, name === 'wasm' ? {} : { reference: candidatesFor('wasm', 1)[0] });
  for (const check of checks) {
    await tell(check.name);
    await check.run().catch((error: Error) => failures.push(`${check.name}: ${error.message}`));
  }
  return { device, count: checks.length, failures, warnings };
}
