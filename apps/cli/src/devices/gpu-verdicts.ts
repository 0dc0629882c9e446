// `--backend auto` takes a GPU only after a trial in another process, where a driver that crashes or hangs does no harm.
import { createHash } from 'node:crypto';
import { mkdir, readFile, rm, writeFile } from 'node:fs/promises';
import { homedir, hostname, release } from 'node:os';
import { join } from 'node:path';
import type { BackendCandidate } from '@langevin/backend';
import { VERSION } from '../installation.js';
import { announce } from '../terminal/progress.js';
import type { DeviceName } from './backends.js';
import { examine } from './examine.js';
import type { Verdict } from './trial.js';

/** A GPU may have been busy, and a driver or a package may be installed later. */
const DAYS_FOR_A_FAULT = 1;
const DAYS_FOR_A_PASS = 30;
/** Finding that there is no GPU takes less. */
const NOTICE_MS = 3000;
/** What chooses the GPU, its driver or its arithmetic. */
const VARIABLES = /^(CUDA_|NVIDIA_|VK_|LANGEVIN_(TENSORFLOW|FUSION)$)/;

const folder = (): string =>
  join(
    process.env.LANGEVIN_CACHE || join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'langevin'),
    'gpus',
  );

/** Machines may share a home folder, and installations a machine. */
function fileOf(name: DeviceName): string {
  const variables = Object.entries(process.env).filter(([variable]) => VARIABLES.test(variable));
  const setting = [hostname(), release(), process.version, import.meta.url, VERSION, variables.sort()];
  const digest = createHash('sha256').update(JSON.stringify(setting)).digest('hex');
  return join(folder(), `${name}-${digest.slice(0, 16)}.json`);
}

async function recall(name: DeviceName): Promise<Verdict | undefined> {
  const stored: (Verdict & { expires: number }) | undefined = await readFile(fileOf(name), 'utf8')
    .then(JSON.parse)
    .catch(() => undefined);
  return stored && Date.now() < stored.expires ? stored : undefined;
}

async function tryOut(name: DeviceName): Promise<Verdict> {
  const notice = setTimeout(
    () => announce(`Trying ${name} beside the CPU. Later commands remember the result.`),
    NOTICE_MS,
  );
  const finding = await examine('trial', name).finally(() => clearTimeout(notice));
  const verdict: Verdict =
    'failure' in finding ? { fault: finding.failure, isAbsent: !finding.doing } : finding;
  const expires = Date.now() + 86_400_000 * (verdict.fault ? DAYS_FOR_A_FAULT : DAYS_FOR_A_PASS);
  // Where nothing can be written, the next command tries again.
  await mkdir(folder(), { recursive: true })
    .then(() => writeFile(fileOf(name), JSON.stringify({ ...verdict, expires })))
    .catch(() => undefined);
  return verdict;
}

function expectPass(name: DeviceName, { fault, isAbsent }: Verdict): void {
  if (!fault) return;
  // Most machines have no GPU that opens, and need not hear of it.
  if (!isAbsent) announce(`Not using ${name}: ${fault} After \`langevin doctor\` it is tried again.`);
  throw new Error(fault);
}

/** A candidate that starts only if its GPU has passed the trial. */
export function afterTrial(candidate: BackendCandidate): BackendCandidate {
  const name = candidate.name as DeviceName;
  return {
    name,
    async start(context) {
      const verdict = (await recall(name)) ?? (await tryOut(name));
      expectPass(name, verdict);
      const started = await candidate.start(context);
      // The device's description has its driver's version.
      if (started.device !== verdict.device) expectPass(name, await tryOut(name));
      return started;
    },
  };
}

export const forgetVerdicts = (): Promise<void> =>
  rm(folder(), { recursive: true, force: true }).catch(() => undefined);
