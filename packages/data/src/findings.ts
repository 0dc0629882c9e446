import { warn as warnOnce } from '@langevin/config';

export type Warn = (message: string) => void;

const NAMED = 3;

export function some(names: readonly string[], count = names.length): string {
  return `${names.slice(0, NAMED).join(', ')}${count > NAMED ? ', …' : ''}`;
}

/** "5 images (a, b, c, …)". */
export function counted(noun: string, names: readonly string[], count = names.length): string {
  return `${count} ${noun}${count === 1 ? '' : 's'} (${some(names, count)})`;
}

/** What a reader left out or guessed, gathered into one line for each kind. */
export class Findings {
  readonly #kinds = new Map<string, { noun?: string; names: string[]; count: number }>();
  #warn?: Warn;

  say(message: string): void {
    this.add(message, undefined, '');
  }

  /** Counts `name` under the heading `what`. */
  add(what: string, noun: string | undefined, name: string): void {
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

/** Reports what `read` found, also if it fails: a finding may be the cause. */
export async function withFindings<T>(
  warn: Warn | undefined,
  read: (findings: Findings) => Promise<T>,
): Promise<T> {
  const findings = new Findings();
  try {
    return await read(findings);
  } finally {
    findings.reportTo(warn ?? warnOnce);
  }
}
