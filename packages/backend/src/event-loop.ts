import * as tf from '@tensorflow/tfjs-core';

/** A backend whose ops return before their work is done. */
interface Queueing {
  /** Resolves when little of that work is left. */
  catchUp?(): Promise<void>;
}

function catchUp(signal?: AbortSignal): Promise<void> | undefined {
  const name = tf.getBackend();
  const waiting = name ? (tf.findBackend(name) as Queueing | null)?.catchUp?.() : undefined;
  if (!waiting || !signal) return waiting;
  return new Promise((resolve, reject) => {
    const stop = (): void => resolve();
    if (signal.aborted) stop();
    signal.addEventListener('abort', stop);
    waiting.then(resolve, reject).finally(() => signal.removeEventListener('abort', stop));
  });
}

/**
 * Waits for a GPU that has fallen behind, and lets timers, signals and input events run. Then it throws if
 * `signal` was aborted meanwhile.
 */
export async function yieldToEventLoop(signal?: AbortSignal): Promise<void> {
  const behind = catchUp(signal);
  if (behind) await behind;
  await new Promise<void>((resolve) => {
    const { setImmediate } = globalThis as { setImmediate?: (callback: () => void) => void };
    if (setImmediate) return setImmediate(resolve);
    // Browsers slow timers to one a second in a hidden tab, but not messages.
    const { port1, port2 } = new MessageChannel();
    port1.onmessage = () => {
      port1.close();
      resolve();
    };
    port2.postMessage(null);
  });
  signal?.throwIfAborted();
}
