/** The little of Node that is used here, since this package also runs in browsers. */
interface NodeProcess {
  getBuiltinModule?(name: string): {
    availableParallelism(): number;
    totalmem(): number;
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

type Read = (path: string) => string;

/** The limits of this process's control groups, and of each group above them. Where there is none, `limitIn` gives no number above 0. */
function groupLimits(
  controller: string,
  read: Read,
  limitIn: (folder: string, isVersion1: boolean) => number,
): number[] {
  return [...read('/proc/self/cgroup').matchAll(/^\d+:([^:]*):(.*)$/gm)].flatMap(([, controllers, group]) => {
    // Version 2 names no controller, and version 1 has a tree for each.
    const isVersion1 = controllers.split(',').includes(controller);
    if (controllers && !isVersion1) return [];
    const [root, names] = [`/sys/fs/cgroup${isVersion1 ? `/${controller}` : ''}`, group.split('/')];
    return names
      .map((_, depth) => limitIn(root + names.slice(0, depth + 1).join('/'), isVersion1))
      .filter((limit) => limit > 0);
  });
}

/** The cores that this process can keep busy. Node 20 leaves a container's CPU quota out of its count. */
export function usableCores(read: Read = systemFile): number {
  const cores = node?.getBuiltinModule?.('node:os').availableParallelism();
  if (cores === undefined) return globalThis.navigator?.hardwareConcurrency ?? 1;
  const quotas = groupLimits('cpu', read, (folder, isVersion1) => {
    const [quota, period] = isVersion1
      ? [read(`${folder}/cpu.cfs_quota_us`), read(`${folder}/cpu.cfs_period_us`)]
      : read(`${folder}/cpu.max`).split(' ');
    return Number(quota) / Number(period);
  });
  return Math.max(1, Math.floor(Math.min(cores, ...quotas)));
}

/** The bytes that the machine has, or that this process's container allows. A browser does not say. */
export function usableMemory(read: Read = systemFile): number {
  const limits = groupLimits('memory', read, (folder, isVersion1) =>
    Number(read(`${folder}/${isVersion1 ? 'memory.limit_in_bytes' : 'memory.max'}`)),
  );
  return Math.min(node?.getBuiltinModule?.('node:os').totalmem() ?? Number.POSITIVE_INFINITY, ...limits);
}
