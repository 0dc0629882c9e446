// A load that fails goes back to what the cache has of the same model.
import { InputError, warn } from '@langevin/config';
import type { Folder } from './folder.js';

export interface RemoteFolder extends Folder {
  /** After a failed load that took a file to be missing without asking the server: a folder that does ask. */
  insistent?(failure: InputError): RemoteFolder | undefined;
  /** Makes the files of a load that has worked the ones that are used without the server. */
  keep(): Promise<void>;
  /** Earlier states of the model, from the cache alone and with the newest first. */
  standIns(): Promise<Folder[]>;
}

function rethrowUnlessInput(error: unknown): asserts error is InputError {
  if (!(error instanceof InputError)) throw error;
}

export async function useRemote<T>(folder: RemoteFolder, use: (folder: Folder) => Promise<T>): Promise<T> {
  try {
    const result = await use(folder);
    // A cache that is full or read-only does not spoil a load.
    await folder.keep().catch(() => undefined);
    return result;
  } catch (error) {
    rethrowUnlessInput(error);
    for (const standIn of await folder.standIns())
      try {
        const result = await use(standIn);
        const commit = standIn.revision ? `, of the commit ${standIn.revision.slice(0, 12)}` : '';
        warn(`${error.message} The cached files are used${commit}.`);
        return result;
      } catch (next) {
        rethrowUnlessInput(next);
      }
    const insistent = folder.insistent?.(error);
    if (!insistent) throw error;
    return useRemote(insistent, use);
  }
}
