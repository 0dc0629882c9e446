import { cpSync, existsSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { LOCAL_PLATFORM, PACKAGE, PLATFORMS } from './compile.js';
import { crossBuild } from './cross-build.js';

/** Copies the package into `folder` as it is published, with every platform's addon. The checkout keeps its own. */
export async function stagePackage(folder: string): Promise<void> {
  for (const name of ['package.json', 'README.md', 'dist'])
    cpSync(join(PACKAGE, name), join(folder, name), { recursive: true });
  cpSync(join(PACKAGE, '../../LICENSE'), join(folder, 'LICENSE'));
  // pnpm reads the versions of the workspace's packages there.
  symlinkSync(join(PACKAGE, 'node_modules'), join(folder, 'node_modules'), 'junction');

  const staged = (platform: string): string => join(folder, 'builds', `${platform}.node`);
  try {
    for (const platform of Object.keys(PLATFORMS)) cpSync(await crossBuild(platform), staged(platform));
  } catch (error) {
    console.error((error as Error).message);
    const local = join(PACKAGE, 'builds', `${LOCAL_PLATFORM}.node`);
    if (existsSync(local) && !existsSync(staged(LOCAL_PLATFORM))) {
      cpSync(local, staged(LOCAL_PLATFORM));
      console.error(
        `The build for ${LOCAL_PLATFORM} is this machine's own, and may not load on an older system.`,
      );
    }
    const missing = Object.keys(PLATFORMS).filter((platform) => !existsSync(staged(platform)));
    console.error(
      `@langevin/backend-cpu is packed without builds for ${missing.join(', ')}: cpu() will not start there.`,
    );
  }
}
