import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { compileFunction } from 'node:vm';

/**
 * A `require` for a package's CommonJS files, in which `substitutes` stand in for the modules that they name.
 * Node's module cache and built-in modules stay as they are for the rest of the app.
 */
export function privateRequire(substitutes: ReadonlyMap<string, unknown>): (path: string) => unknown {
  const modules = new Map<string, { exports: unknown }>();
  return function load(path: string): unknown {
    const known = modules.get(path);
    if (known) return known.exports;
    const module = { exports: {} };
    modules.set(path, module);
    const ordinary = createRequire(path);
    const require = (name: string): unknown =>
      substitutes.get(name) ?? (name.startsWith('.') ? load(ordinary.resolve(name)) : ordinary(name));
    const body = compileFunction(readFileSync(path, 'utf8'), ['module', 'exports', 'require'], {
      filename: path,
    });
    body.call(module.exports, module, module.exports, require);
    return module.exports;
  };
}
