// Turns c/ into an addon, for one platform and with one compiler.
import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

export const PACKAGE = fileURLToPath(new URL('..', import.meta.url));
export const LOCAL_PLATFORM = `${process.platform}-${process.arch}`;

/** Each platform as Node names it, and as zig does. */
export const PLATFORMS: Record<string, string> = {
  'linux-x64': 'x86_64-linux-musl',
  'linux-arm64': 'aarch64-linux-musl',
  'darwin-x64': 'x86_64-macos.11.0',
  'darwin-arm64': 'aarch64-macos.11.0',
  'win32-x64': 'x86_64-windows-gnu',
  'win32-arm64': 'aarch64-windows-gnu',
};

export interface Compiler {
  /** The program and its first arguments. */
  command: string[];
  isZig?: boolean;
}

/** The flags of each compilation of loops.c, by the name of the function that it defines. */
export type LoopFlags = Record<string, string[]>;

const X64_LOOPS: LoopFlags = {
  runAvx512: ['-mavx512f', '-mavx512dq', '-mavx512vl', '-mavx512bw', '-mfma'],
  runAvx2: ['-mavx2', '-mfma', '-mf16c'],
};
const ARM64_LOOPS: LoopFlags = { runNeon: [] };

// Contraction would let an entry's bits depend on its block, and errno would make each square root a call.
const FLAGS = ['-O2', '-std=gnu11', '-ffp-contract=off', '-fno-math-errno'];

export interface CompileOptions {
  /** For every compilation and the link. */
  flags?: string[];
  /** In place of the usual flags of the functions that it names. */
  loops?: LoopFlags;
}

function platformFlags({ isZig }: Compiler, platform: string): { compile: string[]; link: string[] } {
  const [system, architecture] = platform.split('-');
  const both = isZig ? ['-target', PLATFORMS[platform], '-g0'] : [];
  // Node may run under Rosetta, where the compiler's default is not Node's architecture.
  if (system === 'darwin' && !isZig) both.push('-arch', architecture === 'x64' ? 'x86_64' : 'arm64');
  const compile = system === 'win32' ? [...both] : [...both, '-fPIC', '-fvisibility=hidden'];
  const link = [...both, '-shared', ...(isZig ? ['-s'] : [])];
  if (system === 'darwin') link.push('-undefined', 'dynamic_lookup');
  // Linked to no libc, it takes its few functions from the one that Node has loaded, glibc or musl.
  if (system === 'linux' && isZig) link.push('-nostdlib');
  // Windows itself has those functions, and zig would take minutes to build a C runtime.
  if (system === 'win32' && isZig) {
    compile.push('-DNO_C_RUNTIME');
    link.push('-nostdlib', '-lkernel32', '-lntdll');
  }
  return { compile, link };
}

/** `output` appears whole or not at all, and a process that has the old file loaded keeps it. */
export async function compileAddon(
  compiler: Compiler,
  platform: string,
  output: string,
  { flags = [], loops = {} }: CompileOptions = {},
): Promise<void> {
  const [program, ...first] = compiler.command;
  const run = (words: string[]): Promise<unknown> =>
    promisify(execFile)(program, [...first, ...words, ...flags], { cwd: join(PACKAGE, 'c') });
  const { compile, link } = platformFlags(compiler, platform);
  const units = Object.entries({ ...(platform.endsWith('x64') ? X64_LOOPS : ARM64_LOOPS), ...loops })
    .map(([name, own]) => [...own, `-DRUN_LOOPS=${name}`, 'loops.c'])
    .concat([['addon.c']]);

  mkdirSync(dirname(output), { recursive: true });
  const scratch = mkdtempSync(`${output}-`);
  try {
    const objects = units.map((_, index) => join(scratch, `${index}.o`));
    const results = await Promise.allSettled(
      units.map((unit, index) => run([...FLAGS, ...compile, '-c', ...unit, '-o', objects[index]])),
    );
    for (const result of results) if (result.status === 'rejected') throw result.reason;
    const linked = join(scratch, 'addon.node');
    await run([...link, ...objects, '-o', linked]);
    renameSync(linked, output);
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}

/** Changes with the C, with the flags in this file, and with `settings`. */
export function sourceHash(settings: string): string {
  const sources = readdirSync(join(PACKAGE, 'c')).map((name) => `c/${name}`);
  const hash = createHash('sha256').update(settings);
  for (const name of [...sources.sort(), 'scripts/compile.ts'])
    hash.update(name).update(readFileSync(join(PACKAGE, name)));
  return hash.digest('hex').slice(0, 16);
}

/** The one line of a failed command's output that says most. */
export function reasonOf(failure: unknown): string {
  const { stderr = '', message } = failure as Error & { stderr?: string };
  const lines = `${stderr}\n${message}`.split('\n').filter((line) => line.trim());
  return (lines.find((line) => /error/i.test(line)) ?? lines[0]).trim().slice(0, 200);
}
