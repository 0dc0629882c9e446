// Compiles assembly/ and the worker into src/generated, as strings, so that users need no bundler set-up.
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import asc from 'assemblyscript/asc';
import { build } from 'esbuild';

const root = fileURLToPath(new URL('..', import.meta.url));
const kernelFiles = readdirSync(join(root, 'assembly/kernels'))
  .sort()
  .map((file) => `assembly/kernels/${file}`);

/** A decorator on a function is not TypeScript, so the sources keep it in a comment that Biome can parse. */
function readSource(file: string, directory: string): string | null {
  try {
    return readFileSync(resolve(directory, file), 'utf8').replaceAll('// @inline', '@inline');
  } catch {
    return null;
  }
}

async function compile(flags: string[]): Promise<Buffer> {
  let binary: Uint8Array = new Uint8Array();
  const { error, stderr } = await asc.main(
    [
      ...['assembly/index.ts', ...kernelFiles, '--baseDir', root, '--outFile', 'kernels.wasm'],
      ...['-O3', '--noAssert', '--runtime', 'stub', '--enable', 'simd'],
      ...['--importMemory', '--noExportMemory', '--initialMemory', '1', '--maximumMemory', '65536', ...flags],
    ],
    {
      readFile: readSource,
      writeFile: (_, contents) => {
        if (typeof contents !== 'string') binary = contents;
      },
    },
  );
  if (error) throw new Error(`${error.message}\n${stderr.toString()}`);
  return Buffer.from(binary);
}

/** Each kernel's parameters after its range of items, so that tsc checks every call. */
function describeKernels(): string {
  const kernels = kernelFiles.map((file) => {
    const match = /export function (\w+)\(([^)]*)\)/.exec(readFileSync(join(root, file), 'utf8'));
    if (!match) throw new Error(`${file} exports no kernel.`);
    const names = [...match[2].matchAll(/(\w+):/g)].slice(2).map(([, name]) => `${name}: number`);
    return { name: match[1], parameters: names.join(', ') };
  });
  return [
    'export interface KernelArguments {',
    ...kernels.map(({ name, parameters }) => `  ${name}: [${parameters}];`),
    '}',
    'export type KernelName = keyof KernelArguments;',
    `export const KERNEL_NAMES: readonly KernelName[] = ${JSON.stringify(kernels.map(({ name }) => name))};\n`,
  ].join('\n');
}

async function bundleWorker(): Promise<string> {
  const entryPoints = [join(root, 'src/threads/worker.ts')];
  const { outputFiles } = await build({
    entryPoints,
    bundle: true,
    minify: true,
    target: 'es2022',
    write: false,
  });
  return outputFiles[0].text;
}

const emit = (file: string, text: string): void => writeFileSync(join(root, 'src/generated', file), text);
const constant = (name: string, text: string): string =>
  `export const ${name}: string = ${JSON.stringify(text)};\n`;

mkdirSync(join(root, 'src/generated'), { recursive: true });
emit('signatures.ts', describeKernels());
emit('worker-source.ts', constant('WORKER_SOURCE', await bundleWorker()));

// The build for shared memory differs in one flag, so only that is shipped of it.
const [plain, shared] = [await compile([]), await compile(['--enable', 'threads', '--sharedMemory'])];
const changes = [...shared.entries()].filter(([at, byte]) => plain[at] !== byte);
if (shared.length !== plain.length || changes.length !== 1)
  throw new Error('The builds with and without shared memory differ in more than its flag.');
emit(
  'binaries.ts',
  `${constant('BINARY', plain.toString('base64'))}export const SHARED_FLAG = { at: ${changes[0][0]}, byte: ${changes[0][1]} };\n`,
);
