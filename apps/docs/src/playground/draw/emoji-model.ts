// The page's side of the worker that holds the emoji model.
import { shallowReactive } from 'vue';
import { siteUrl } from '../../site-url.js';
import { type Connection, connect } from '../connection.js';
import type { Learnt } from './prompt.js';
import type { Engine } from './worker.js';

interface Loaded extends Connection<Engine> {
  device: string;
  learnt: Learnt;
}

export const emojiModel = shallowReactive<{ loaded?: Loaded; failure?: string }>({});

export const isLoaded = (): boolean => emojiModel.loaded !== undefined;

/** Each try gets a new worker, since a browser remembers a script that it could not import. */
export async function loadEmojiModel(): Promise<void> {
  emojiModel.failure = undefined;
  const connection = connect<Engine>(new Worker(new URL('./worker.ts', import.meta.url), { type: 'module' }));
  try {
    emojiModel.loaded = { ...connection, ...(await connection.call((engine) => engine.start(siteUrl()))) };
  } catch (error) {
    connection.close();
    emojiModel.failure = (error as Error).message;
  }
}
