// A git install is one package, so the command line takes the workspace's other packages into its own files.
import { cpSync, existsSync, readFileSync, rmSync } from 'node:fs';
import { build } from 'esbuild';

const { dependencies } = JSON.parse(readFileSync('package.json', 'utf8')) as {
  dependencies: Record<string, string>;
};

const [folder = 'apps/cli'] = process.argv.slice(2);

rmSync(`${folder}/dist`, { recursive: true, force: true });
await build({
  entryPoints: {
    main: 'apps/cli/src/main.ts',
    examination: 'apps/cli/src/devices/examination.ts',
    'watcher-thread': 'apps/cli/src/terminal/watcher-thread.ts',
  },
  outdir: `${folder}/dist`,
  bundle: true,
  splitting: true,
  format: 'esm',
  platform: 'node',
  // Only people who use MPI install koffi.
  external: [...Object.keys(dependencies), 'koffi'],
  banner: { js: "const require = process.getBuiltinModule('node:module').createRequire(import.meta.url);" },
});

// The autoencoder of photographs is found in the same way as the built-in data.
cpSync('packages/photos/data', `${folder}/data`, { recursive: true });
// cpu() looks for its addon beside the folder of its own code.
if (existsSync('packages/backend-cpu/builds'))
  cpSync('packages/backend-cpu/builds', `${folder}/builds`, { recursive: true });
