import { usableCores, usableMemory } from '@langevin/config';
import { expect, test, vi } from 'vitest';

const V2 = { '/proc/self/cgroup': '0::/pods/one\n' };
const V1 = { '/proc/self/cgroup': '5:memory:/docker/a\n4:cpu,cpuacct:/docker/a\n0::/\n' };

test.each([
  ['no control groups', {}, 64],
  ['no quota', { ...V2, '/sys/fs/cgroup/pods/one/cpu.max': 'max 100000\n' }, 64],
  ['a container', { '/proc/self/cgroup': '0::/\n', '/sys/fs/cgroup/cpu.max': '400000 100000\n' }, 4],
  ['half a CPU', { ...V2, '/sys/fs/cgroup/pods/one/cpu.max': '50000 100000\n' }, 1],
  ['more than the host has', { ...V2, '/sys/fs/cgroup/pods/one/cpu.max': '9900000 100000\n' }, 64],
  [
    'a tighter group above',
    {
      ...V2,
      '/sys/fs/cgroup/pods/one/cpu.max': '800000 100000\n',
      '/sys/fs/cgroup/pods/cpu.max': '150000 50000\n',
    },
    3,
  ],
  [
    'version 1, mounted at the group itself',
    {
      ...V1,
      '/sys/fs/cgroup/cpu/cpu.cfs_quota_us': '200000\n',
      '/sys/fs/cgroup/cpu/cpu.cfs_period_us': '100000\n',
    },
    2,
  ],
  [
    'version 1 with no quota',
    {
      ...V1,
      '/sys/fs/cgroup/cpu/cpu.cfs_quota_us': '-1\n',
      '/sys/fs/cgroup/cpu/cpu.cfs_period_us': '100000\n',
    },
    64,
  ],
])('the cores of a host of 64, with %s', (_, files, cores) => {
  const host = vi.spyOn(process.getBuiltinModule('node:os'), 'availableParallelism').mockReturnValue(64);
  expect(usableCores((path) => files[path] ?? '')).toBe(cores);
  host.mockRestore();
});

test.each([
  ['no limit', { ...V2, '/sys/fs/cgroup/pods/one/memory.max': 'max\n' }, 8000],
  ['a limit on the group above', { ...V2, '/sys/fs/cgroup/pods/memory.max': '3000\n' }, 3000],
  ['version 1', { ...V1, '/sys/fs/cgroup/memory/docker/a/memory.limit_in_bytes': '2000\n' }, 2000],
  ['version 1 with no limit', { ...V1, '/sys/fs/cgroup/memory/memory.limit_in_bytes': `${2 ** 63}\n` }, 8000],
])('the memory of a host of 8000 bytes, with %s', (_, files, bytes) => {
  const host = vi.spyOn(process.getBuiltinModule('node:os'), 'totalmem').mockReturnValue(8000);
  expect(usableMemory((path) => files[path] ?? '')).toBe(bytes);
  host.mockRestore();
});
