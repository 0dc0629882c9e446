import { usableCores } from '@langevin/config';
import type { DeviceName } from '../backends.js';
import { BACKENDS } from '../flags.js';
import { forgetVerdicts } from '../gpu-verdicts.js';
import { examine } from './doctor-child.js';
import { printReport } from './doctor-report.js';

export async function doctor({ report }: { report?: DeviceName }): Promise<void> {
  console.log(`Node ${process.version} on ${process.platform} ${process.arch}, ${usableCores()} cores\n`);
  await forgetVerdicts();
  if (report) return printReport(report);
  let reference: { name: string; loss: number } | undefined;
  for (const name of BACKENDS.filter((backend) => backend !== 'auto')) {
    const finding = await examine('probe', name);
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
