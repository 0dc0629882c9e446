/** The little of Node that is used here, since this package also runs in browsers. */
interface NodeProcess {
  getBuiltinModule?(name: string): {
    availableParallelism(): number;
    readFileSync(path: string, encoding: 'utf8'): string;
  };
}

const { process: node } = globalThis as { process?: NodeProcess };

/** A file of Linux's /proc or /sys, or nothing where there is none. */
function systemFile(path: string): string {
  try {
    return node?.getBuiltinModule?.('node:fs').readFileSync(path, 'utf8') ?? '';
  } catch {
    return '';
  }
}

/** How many CPUs' worth of time each of this process's control groups allows, and each group above them. */
function quotas(read: (path: string) => string): number[] {
  return [...read('/proc/self/cgroup').matchAll(/^\d+:([^:]*):(.*)$/gm)].flatMap(([, controllers, group]) => {
    // Version 2 names no controller, and version 1 has a tree for each.
    const isVersion1 = controllers.split(',').includes('cpu');
    if (controllers && !isVersion1) return [];
    const names = group.split('/');
    return names.map((_, depth) => {
      const folder = `/sys/fs/cgroup${isVersion1 ? '/cpu' : ''}${names.slice(0, depth + 1).join('/')}`;
      const [quota, period] = isVersion1
        ? [read(`${folder}/cpu.cfs_quota_us`), read(`${folder}/cpu.cfs_period_us`)]
        : read(`${folder}/cpu.max`).split(' ');
      return Number(quota) > 0 ? Number(quota) / Number(period) : Number.POSITIVE_INFINITY;
    });
  });
}

/** The cores that this process can keep busy. Node 20 leaves a container's CPU quota out of its count. */
export function usableCores(read: (path: string) => string = systemFile): number {
  const cores = node?.getBuiltinModule?.('node:os').availableParallelism();
  if (cores === undefined) return globalThis.navigator?.hardwareConcurrency ?? 1;
  return Math.max(1, Math.floor(Math.min(cores, ...quotas(read))));
}
