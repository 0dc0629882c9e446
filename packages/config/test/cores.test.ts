import { usableCores } from '@langevin/config';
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
