import { warn as warnOnce } from '@langevin/config';

export type Warn = (message: string) => void;

const NAMED = 3;

function firstFew(names: readonly string[], count: number): string {
  return `${names.slice(0, NAMED).join(', ')}${count > NAMED ? ', …' : ''}`;
}

/** "5 images (a, b, c, …)". */
export function counted(noun: string, names: readonly string[], count = names.length): string {
  return `${count} ${noun}${count === 1 ? '' : 's'} (${firstFew(names, count)})`;
}

/** What a reader left out or guessed, gathered into one line for each kind. */
export class Warnings {
  readonly #kinds = new Map<string, { noun?: string; names: string[]; count: number }>();
  #warn?: Warn;

  add(message: string): void {
    this.count(message, undefined, '');
  }

  /** Counts `name` under the heading `what`. */
  count(what: string, noun: string | undefined, name: string): void {
    const kind = this.#kinds.get(what) ?? { noun, names: [], count: 0 };
    this.#kinds.set(what, kind);
    if (kind.names.includes(name)) return;
    if (kind.names.length < NAMED) kind.names.push(name);
    if (++kind.count === 1) this.#warn?.(noun ? `${what}: ${name}, and any others like it.` : what);
  }

  /** Reports all so far. From then on, each new kind is reported when it is first met. */
  reportTo(warn: Warn): void {
    for (const [what, { noun, names, count }] of this.#kinds)
      warn(noun ? `${what}: ${counted(noun, names, count)}.` : what);
    this.#warn = warn;
  }
}

/** Reports the warnings of `read`, also if it fails: a warning may be the cause. */
export async function withWarnings<T>(
  warn: Warn | undefined,
  read: (warnings: Warnings) => Promise<T>,
): Promise<T> {
  const warnings = new Warnings();
  try {
    return await read(warnings);
  } finally {
    warnings.reportTo(warn ?? warnOnce);
  }
}
