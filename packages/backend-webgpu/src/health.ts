const ERROR_KINDS = ['validation', 'internal', 'out-of-memory'] as const;
const RECOVERY =
  'Its tensors are gone: call useBackend again, then load the model or resume from a checkpoint.';

/** WebGPU reports failures late, and meanwhile computes garbage. This turns them into errors. */
export class DeviceHealth {
  /** The first failure. The device is of no use after it. */
  failure?: Error;
  readonly #waiting = new Set<(failure: Error) => void>();

  constructor(readonly device: GPUDevice) {
    device.lost.then(({ reason, message }) => this.#fail(`was lost (${message || reason})`));
    this.#watch();
  }

  expectWorking(): void {
    if (this.failure) throw this.failure;
  }

  /** Looks for errors in the work so far, without waiting for the answer. */
  poll(): void {
    this.#collectErrors().catch((error) => this.#fail(`was lost (${error?.message})`));
  }

  /** The result of `reading`, provided that all the work before it succeeded. */
  async confirm<T>(reading: Promise<T>): Promise<T> {
    let interrupt: (failure: Error) => void = () => undefined;
    const interrupted = new Promise<never>((_, reject) => {
      interrupt = reject;
    });
    this.#waiting.add(interrupt);
    try {
      const [result] = await Promise.race([
        Promise.allSettled([reading, this.#collectErrors()]),
        interrupted,
      ]);
      // A read fails with no error of its own only if the device is gone, which `lost` may tell later.
      if (result.status === 'rejected') throw this.#fail(`was lost (${result.reason?.message})`);
      this.expectWorking();
      return result.value;
    } finally {
      this.#waiting.delete(interrupt);
    }
  }

  #watch(): void {
    for (const kind of ERROR_KINDS) this.device.pushErrorScope(kind);
  }

  async #collectErrors(): Promise<void> {
    const scopes = ERROR_KINDS.map(() => this.device.popErrorScope());
    this.#watch();
    // Scopes pop in reverse. A lack of memory comes first, because it causes errors of the other kinds.
    const [memory, internal, validation] = await Promise.all(scopes);
    const error = internal ?? validation;
    if (memory) this.#fail('ran out of memory, so use a smaller batch or model');
    else if (error) this.#fail(`failed (${error.message.trim()})`);
  }

  #fail(what: string): Error {
    this.failure ??= new Error(`The WebGPU device ${what}. ${RECOVERY}`);
    for (const interrupt of this.#waiting) interrupt(this.failure);
    return this.failure;
  }
}
