// A one-node Slurm in a temporary folder. It needs root, and Debian's slurmctld, slurmd, slurm-client, munge and libpmix-dev.
import { execFile, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { chmodSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, beforeAll, expect, vi } from 'vitest';

/** The node claims more cores than it has, so that jobs need not wait for each other. */
const configuration = (root) => `
ClusterName=test
SlurmctldHost=localhost
SlurmUser=root
AuthInfo=socket=${root}/munge.socket,cred_expire=5
StateSaveLocation=${root}/state
SlurmdSpoolDir=${root}/spool
SlurmctldPidFile=${root}/slurmctld.pid
SlurmdPidFile=${root}/slurmd.pid
TmpFS=${root}
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
NodeName=localhost CPUs=128
PartitionName=all Nodes=localhost Default=YES
`;

/** Slurm resolves no name on a host whose only address is 127.0.0.1. The last line waits for our end of the pipe to close. */
const BOOT = `
ip link set lo up
ip address add 127.0.0.2/8 dev lo
mkdir state spool
munged --key-file="$PWD/munge.key" --socket="$PWD/munge.socket" --pid-file="$PWD/munge.pid" \\
  --seed-file="$PWD/munge.seed" --log-file="$PWD/munge.log"
slurmctld -D &
slurmd -D -N localhost &
echo up
read -r _
`;

/**
 * Starts Slurm for this file's tests, and returns what runs a command on its node.
 * The node has namespaces of its own: no network but loopback, and no process that outlives this one.
 */
export function slurmCluster() {
  const root = mkdtempSync(join(tmpdir(), 'slurm-'));
  const env = {
    ...process.env,
    SLURM_CONF: join(root, 'slurm.conf'),
    TMPDIR: root,
    OMPI_MCA_pml: 'ob1',
    OMPI_MCA_btl: 'self,vader',
    OMPI_MCA_btl_vader_backing_directory: root,
    OMPI_MCA_mpi_yield_when_idle: '1',
  };
  let node: ReturnType<typeof spawn>;
  let closed: Promise<unknown>;
  let log = '';

  const run = async (words, { cwd = root, input = '' } = {}) => {
    const spaces = `/proc/${node.pid}/ns`;
    const enter = [`--net=${spaces}/net`, `--mount=${spaces}/mnt`, `--pid=${spaces}/pid_for_children`];
    const running = promisify(execFile)('nsenter', [...enter, 'env', '--chdir', cwd, ...words], {
      env,
      timeout: 120_000,
    });
    if (input) running.child.stdin.write(input);
    return (await running).stdout.trim();
  };

  beforeAll(async () => {
    // munged wants a socket that all can reach, and a key that none can read.
    chmodSync(root, 0o755);
    writeFileSync(join(root, 'munge.key'), randomBytes(128), { mode: 0o600 });
    writeFileSync(env.SLURM_CONF, configuration(root));
    node = spawn('unshare', ['--net', '--pid', '--mount-proc', '--kill-child', 'bash', '-ec', BOOT], {
      cwd: root,
      env,
    });
    closed = once(node, 'close');
    node.stderr.on('data', (chunk) => {
      log += chunk;
    });
    try {
      await Promise.race([once(node.stdout, 'data'), closed]);
      expect(node.exitCode).toBe(null);
      await vi.waitFor(async () => expect(await run(['sinfo', '--noheader', '--format=%T'])).toBe('idle'), {
        timeout: 30_000,
        interval: 500,
      });
    } catch (cause) {
      throw new Error(`Slurm did not start:\n${log}`, { cause });
    }
  });

  afterAll(async () => {
    node?.stdin.destroy();
    await closed;
    rmSync(root, { recursive: true });
  });

  return run;
}
