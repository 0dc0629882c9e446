import { existsSync, realpathSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, dirname, join, resolve } from 'node:path';
import { findChromium } from './chromium.js';

const DRIVER = 'vk_swiftshader_icd.json';

/** The environment in which a new Node process finds Chromium's software Vulkan driver through Dawn. */
export function dawnEnvironment(): NodeJS.ProcessEnv {
  const browserFolder = dirname(realpathSync(findChromium()));
  // Debian's command is a script, and the browser itself is under lib.
  const folders = [browserFolder, join(browserFolder, '../lib/chromium')];
  const folder = folders.find((each) => existsSync(join(each, DRIVER)));
  if (!folder) throw new Error(`There is no ${DRIVER} in ${folders.join(' or ')}.`);
  return {
    ...process.env,
    VK_ICD_FILENAMES: join(folder, DRIVER),
    XDG_RUNTIME_DIR: process.env.XDG_RUNTIME_DIR ?? tmpdir(),
    // Chromium brings the Vulkan loader too, which the system may lack.
    LD_LIBRARY_PATH: [process.env.LD_LIBRARY_PATH, folder].filter(Boolean).join(delimiter),
  };
}

/** The same with Mesa's lavapipe as the driver, which has shader-f16. LAVAPIPE names a conda prefix with mesa-lavapipe. */
export function lavapipeEnvironment(): NodeJS.ProcessEnv {
  const prefix = process.env.LAVAPIPE || resolve(import.meta.dirname, '../../.conda');
  const driver = join(prefix, 'share/vulkan/icd.d/lvp_icd.x86_64.json');
  if (!existsSync(driver))
    throw new Error(
      `There is no ${driver}. Install conda-forge's mesa-lavapipe, and set LAVAPIPE to its prefix.`,
    );
  return { ...dawnEnvironment(), VK_ICD_FILENAMES: driver };
}
