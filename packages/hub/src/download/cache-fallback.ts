// A load that fails goes back to what the cache has of the same model.
import { InputError, warn } from '@langevin/config';
import type { Folder } from '../folder.js';

export interface RemoteFolder extends Folder {
  /** After a failed load that took a file to be missing without asking the server: a folder that does ask. */
  retryWithHub?(failure: InputError): RemoteFolder | undefined;
  /** Makes the files of a load that has worked the ones that are used without the server. */
  recordSuccess(): Promise<void>;
  /** Earlier states of the model, from the cache alone and with the newest first. */
  fallbacks(): Promise<Folder[]>;
}

function rethrowUnlessInput(error: unknown): asserts error is InputError {
  if (!(error instanceof InputError)) throw error;
}

export async function withCacheFallback<T>(
  folder: RemoteFolder,
  use: (folder: Folder) => Promise<T>,
): Promise<T> {
  try {
    const result = await use(folder);
    // A cache that is full or read-only does not spoil a load.
    await folder.recordSuccess().catch(() => undefined);
    return result;
  } catch (error) {
    rethrowUnlessInput(error);
    for (const fallback of await folder.fallbacks())
      try {
        const result = await use(fallback);
        const commit = fallback.revision ? `, of the commit ${fallback.revision.slice(0, 12)}` : '';
        warn(`${error.message} The cached files are used${commit}.`);
        return result;
      } catch (next) {
        rethrowUnlessInput(next);
      }
    const asking = folder.retryWithHub?.(error);
    if (!asking) throw error;
    return withCacheFallback(asking, use);
  }
}
