// Takes @huggingface/gguf into the one file that uses it. As a dependency it breaks an app's build with esbuild,
// which picks its files for Node, and it brings 300 kB of @huggingface/tasks that no bundler can drop.
import { readFileSync, realpathSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';

const library = realpathSync('node_modules/@huggingface/gguf');

await build({
  entryPoints: ['src/weights/gguf-file.ts'],
  outfile: 'dist/weights/gguf-file.js',
  bundle: true,
  format: 'esm',
  external: ['@langevin/*', 'zod'],
  alias: {
    '@huggingface/gguf': join(library, 'dist/browser/index.mjs'),
    '@huggingface/tasks': join(library, '../tasks/dist/esm/gguf.js'),
  },
  banner: {
    js: `/*! Holds code of @huggingface/gguf and @huggingface/tasks.\n\n${readFileSync(join(library, 'LICENSE'), 'utf8')}*/`,
  },
});
