// Runs outside turbo, whose cache knows neither this machine's compiler nor whether the addon is still there.
import { join } from 'node:path';
import { PACKAGE } from './compile.js';
import { buildLocally } from './local-build.js';

const reason = await buildLocally(join(PACKAGE, 'builds'));
if (reason) console.error(`The cpu backend is not built, so the slower WebAssembly one will run: ${reason}.`);
