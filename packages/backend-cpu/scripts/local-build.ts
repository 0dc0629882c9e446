import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { type Compiler, compileAddon, LOCAL_PLATFORM, PLATFORMS, reasonOf, sourceHash } from './compile.js';

function compilersToTry(): Compiler[] {
  const chosen = process.env.CC?.trim();
  if (chosen) {
    const command = existsSync(chosen) ? [chosen] : chosen.split(/\s+/);
    return [{ command, isZig: /zig(lang|\.exe)? cc\b/.test(chosen) }];
  }
  // On Windows gcc spills AVX registers to a stack that it has not aligned for them.
  const names = process.platform === 'win32' ? ['clang'] : ['cc', 'clang', 'gcc'];
  return [...names.map((name) => ({ command: [name] })), { command: ['zig', 'cc'], isZig: true }];
}

/** Leaves an up-to-date addon for this machine in `folder`, or else none, and then returns the reason. */
export async function buildLocally(folder: string): Promise<string | undefined> {
  if (!PLATFORMS[LOCAL_PLATFORM]) return `it has no code for ${LOCAL_PLATFORM}`;
  const [addon, stamp] = ['node', 'hash'].map((suffix) => join(folder, `${LOCAL_PLATFORM}.${suffix}`));
  const hash = sourceHash(process.env.CC ?? '');
  if (existsSync(addon) && existsSync(stamp) && readFileSync(stamp, 'utf8') === hash) return undefined;

  // An old addon would misread the calls of newer kernels.
  for (const path of [stamp, addon]) rmSync(path, { force: true });
  const compilers = compilersToTry();
  let failure: string | undefined;
  for (const compiler of compilers) {
    try {
      await compileAddon(compiler, LOCAL_PLATFORM, addon);
      writeFileSync(stamp, hash);
      return undefined;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'ENOENT')
        failure ??= `${compiler.command[0]} failed (${reasonOf(error)})`;
    }
  }
  return (
    failure ?? `no C compiler was found (tried ${compilers.map(({ command }) => command[0]).join(', ')})`
  );
}
