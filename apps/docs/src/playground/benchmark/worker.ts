import { benchmark } from './benchmark.js';

/** The last message has no line. */
export interface Message {
  line?: string;
  failure?: string;
}

const send = (message: Message): void => postMessage(message);

benchmark((line) => send({ line })).then(
  () => send({}),
  (error) => send({ failure: error.message }),
);
