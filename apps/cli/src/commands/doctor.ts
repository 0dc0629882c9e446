import { fork } from 'node:child_process';
import { once } from 'node:events';
import { availableParallelism } from 'node:os';
import type { DeviceName } from '../backends.js';
import { BACKENDS } from '../flags.js';
import type { Finding } from './doctor-probe.js';

const PATIENCE_SECONDS = 60;

async function examine(name: DeviceName): Promise<Finding> {
  const child = fork(new URL('doctor-probe.js', import.meta.url), [name], {
    stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
    timeout: 1000 * PATIENCE_SECONDS,
  });
  let finding: Finding | undefined;
  child.on('message', (message: Finding) => {
    finding = message;
  });
  const [code, signal] = await once(child, 'close');
  return (
    finding ?? {
      failure: child.killed
        ? `It gave no answer in ${PATIENCE_SECONDS} seconds.`
        : `It crashed with ${signal ?? `exit code ${code}`}.`,
    }
  );
}

export async function doctor(): Promise<void> {
  console.log(
    `Node ${process.version} on ${process.platform} ${process.arch}, ${availableParallelism()} cores\n`,
  );
  let reference: { name: string; loss: number } | undefined;
  for (const name of BACKENDS.filter((backend) => backend !== 'auto')) {
    const finding = await examine(name);
    const label = name.padEnd(8);
    if ('failure' in finding) {
      console.log(`${label}cannot start: ${finding.failure}`);
      continue;
    }
    const { device, imagesPerSecond, batchSize, loss } = finding;
    const agrees = reference && Math.abs(loss / reference.loss - 1) < 1e-3;
    const verdict = reference ? `, and ${agrees ? 'agrees' : 'DISAGREES'} with ${reference.name}` : '';
    console.log(
      `${label}${device}\n${' '.repeat(8)}trains the quick-start UNet on ${Number(imagesPerSecond.toPrecision(3))} images/s at batch ${batchSize}${verdict}`,
    );
    reference ??= { name, loss };
  }
}
