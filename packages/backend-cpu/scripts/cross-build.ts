import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { type Compiler, compileAddon, PLATFORMS, reasonOf, sourceHash } from './compile.js';
import { CACHE, findZig } from './zig.js';

let zig: Compiler | undefined;

/** The path of zig's build for a platform, which is kept until the sources change. */
export async function crossBuild(platform: string): Promise<string> {
  const path = join(CACHE, sourceHash('zig'), `${platform}.node`);
  if (existsSync(path)) return path;
  zig ??= findZig();
  await compileAddon(zig, platform, path).catch((error: unknown) => {
    throw new Error(`zig failed for ${PLATFORMS[platform]}: ${reasonOf(error)}`, { cause: error });
  });
  return path;
}
