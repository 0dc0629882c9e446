// tfjs-core keeps the gradients of its own ops in a file that Node cannot load as ESM, so we bundle it.
import { copyFileSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename } from 'node:path';
import * as tf from '@tensorflow/tfjs-core';
import { build, type Plugin } from 'esbuild';

const CORE = '@tensorflow/tfjs-core';

// Modules with state must stay the app's own copy.
const REPLACED: Record<string, string> = {
  'engine.js': `import { engine } from '${CORE}'; export const ENGINE = engine();`,
  'environment.js': `export { env } from '${CORE}';`,
  'globals.js': `export { tidy } from '${CORE}';`,
  'base.js': `export { backend_util, util } from '${CORE}';`,
  'tensor.js': `import { Tensor } from '${CORE}'; export { Tensor }; export const getGlobalTensorClass = () => Tensor;`,
  'kernel_registry.js': `import { getGradient, registerGradient as register } from '${CORE}';
    export function registerGradient(config) { if (!getGradient(config.kernelName)) register(config); }`,
  'hash_util.js': 'export {};',
};

/** An op that tfjs exports is imported from it, not copied. */
function publicOp(path: string): string | undefined {
  if (basename(path) === 'operation.js') return undefined;
  const names = [...readFileSync(path, 'utf8').matchAll(/^export (?:const|function) (\w+)/gm)].map(
    ([, name]) => name,
  );
  return names.length > 0 && names.every((name) => name in tf)
    ? `export { ${names} } from '${CORE}';`
    : undefined;
}

const shareWithApp: Plugin = {
  name: 'share-with-app',
  setup(bundler): void {
    bundler.onLoad({ filter: /\.js$/ }, ({ path }) => {
      const contents = /[\\/]ops[\\/]/.test(path) ? publicOp(path) : REPLACED[basename(path)];
      return contents === undefined ? undefined : { contents };
    });
  },
};

await build({
  entryPoints: [createRequire(import.meta.url).resolve(`${CORE}/dist/register_all_gradients.js`)],
  outfile: 'dist/stock-gradients.js',
  bundle: true,
  minify: true,
  format: 'esm',
  packages: 'external',
  legalComments: 'none',
  banner: {
    js: '/*! Gradients from TensorFlow.js 4.22. Copyright Google LLC. Apache License 2.0: https://www.apache.org/licenses/LICENSE-2.0 */',
  },
  plugins: [shareWithApp],
});
copyFileSync('src/stock-gradients.d.ts', 'dist/stock-gradients.d.ts');
