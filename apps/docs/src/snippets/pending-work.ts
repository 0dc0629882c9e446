// Node runs a program until nothing is left that could wake it. A browser does not tell, so the usual causes are counted.
const { setTimeout, setInterval, clearTimeout } = globalThis;
const pending = new Set<unknown>();

const nextTask = (): Promise<void> => new Promise((resolve) => setTimeout(resolve));

export function counted<T>(work: Promise<T>): Promise<T> {
  pending.add(work);
  return work.finally(() => pending.delete(work));
}

type Callback = (...values: unknown[]) => unknown;

function countCalls(owner: object | undefined, name: string): void {
  const methods = owner as Record<string, (...values: unknown[]) => Promise<unknown>> | undefined;
  if (!methods) return;
  const original = methods[name];
  methods[name] = function (...values) {
    return counted(original.apply(this, values));
  };
}

export function countPendingWork(): void {
  const { GPUBuffer, GPUQueue } = globalThis as unknown as Record<string, { prototype: object } | undefined>;
  countCalls(globalThis, 'fetch');
  countCalls(Response.prototype, 'arrayBuffer');
  countCalls(GPUBuffer?.prototype, 'mapAsync');
  countCalls(GPUQueue?.prototype, 'onSubmittedWorkDone');
  const timer =
    (start: typeof setInterval, { repeats }: { repeats: boolean }) =>
    (callback: Callback, delay?: number, ...values: unknown[]): unknown => {
      const id = start(() => {
        if (!repeats) pending.delete(id);
        callback(...values);
      }, delay);
      pending.add(id);
      return id;
    };
  const clear = (id: number): void => {
    pending.delete(id);
    clearTimeout(id);
  };
  Object.assign(globalThis, {
    setTimeout: timer(setTimeout, { repeats: false }),
    setInterval: timer(setInterval, { repeats: true }),
    clearTimeout: clear,
    clearInterval: clear,
    // Each of the library's long calls yields by a message through one.
    MessageChannel: class extends MessageChannel {
      constructor() {
        super();
        pending.add(this);
        this.port1.addEventListener('message', () => pending.delete(this));
      }
    },
  });
}

export async function allWorkDone(): Promise<void> {
  do await nextTask();
  while (pending.size > 0);
  // A rejection that nothing handles is reported in a task of its own.
  await nextTask();
}
