import { withoutCredentials } from './credentials.js';

type WarningHandler = (line: string) => void;

/** Past this many distinct messages the oldest is forgotten, so that a long-lived process does not grow. */
const REMEMBERED = 1000;
/** Control characters, line separators and the marks that reorder text. */
const UNPRINTABLE = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;

const shown = new Set<string>();
let handler: WarningHandler | undefined;

const escaped = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;

/** Shows each distinct message once, as one line that starts with "Warning: ". */
export function warn(message: string): void {
  if (shown.has(message)) return;
  shown.add(message);
  if (shown.size > REMEMBERED) shown.delete(shown.values().next().value as string);
  (handler ?? console.warn)(`Warning: ${withoutCredentials(message).replace(UNPRINTABLE, escaped)}`);
}

/** Sends each whole line to `next`, or with nothing to `console.warn` again. It forgets what has been shown. */
export function setWarningHandler(next?: WarningHandler): void {
  handler = next;
  shown.clear();
}
