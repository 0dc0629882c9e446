// Compiles assembly/ and the worker into src/generated, as strings, so that users need no bundler set-up.
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { deflateSync } from 'node:zlib';
import asc from 'assemblyscript/asc';
import { build } from 'esbuild';

const root = fileURLToPath(new URL('..', import.meta.url));
const kernelFiles = readdirSync(join(root, 'assembly/kernels'))
  .sort()
  .map((file) => `assembly/kernels/${file}`);

/** A decorator on a function is not TypeScript, so the sources keep it in a comment that Biome can parse. */
function readSource(file: string, directory: string): string | null {
  if (file.endsWith('operator-loops.ts')) return operatorLoops();
  try {
    return readFileSync(resolve(directory, file), 'utf8').replaceAll('// @inline', '@inline');
  } catch {
    return null;
  }
}

/** The exported functions of assembly/operators.ts. */
function readOperators(): { name: string; operands: Record<string, string>; dtype: string }[] {
  const source = readFileSync(join(root, 'assembly/operators.ts'), 'utf8');
  const dtypeOf = (type: string): string => (type === 'Bool' ? 'bool' : 'float32');
  return [...source.matchAll(/export function (\w+)\(([^)]*)\): (\w+)/g)].map(([, name, list, result]) => {
    const parameters = [...list.matchAll(/(\w+): (\w+)/g)].map(([, operand, type]) => [
      operand,
      dtypeOf(type),
    ]);
    return { name, operands: Object.fromEntries(parameters), dtype: dtypeOf(result) };
  });
}

/** The source of assembly/operator-loops.ts, which is no file. Each operator has a loop, since V8 would not lift the choice out of a single one. */
function operatorLoops(): string {
  const cases = readOperators().map(({ name, operands }, code) => {
    const values = Object.keys(operands).map((_, index) => `v128.load(${'abc'[index]} + byte)`);
    return `case ${code}: do { v128.store(y + byte, operators.${name}(${values})); byte += 16; } while (byte < end); return;`;
  });
  return `import * as operators from './operators';
    export function operateRun(operator: i32, y: i32, count: i32, a: i32, b: i32, c: i32): void {
      const end = count << 2;
      let byte = 0;
      switch (operator) {\n${cases.join('\n')}\n}
    }\n`;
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
emit(
  'operators.ts',
  `export const OPERATORS: { name: string; operands: object; dtype: 'float32' | 'bool' }[] = ${JSON.stringify(readOperators())};\n`,
);
emit('signatures.ts', describeKernels());
emit('worker-source.ts', constant('WORKER_SOURCE', await bundleWorker()));

// The build for shared memory differs in one flag, so only that is shipped of it.
const [plain, shared] = [await compile([]), await compile(['--enable', 'threads', '--sharedMemory'])];
const changes = [...shared.entries()].filter(([at, byte]) => plain[at] !== byte);
if (shared.length !== plain.length || changes.length !== 1)
  throw new Error('The builds with and without shared memory differ in more than its flag.');
// Deflated first, since a server's gzip shrinks base64 poorly.
emit(
  'binaries.ts',
  `${constant('BINARY', deflateSync(plain, { level: 9 }).toString('base64'))}export const SHARED_FLAG = { at: ${changes[0][0]}, byte: ${changes[0][1]} };\n`,
);
