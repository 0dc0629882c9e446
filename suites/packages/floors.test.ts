import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';

const FLOORS = new Map(
  [...readFileSync('ARCHITECTURE.md', 'utf8').matchAll(/^\| (\d) \|([^|]+)\|/gm)].flatMap(
    ([, floor, names]) => names.match(/[\w-]+/g).map((name) => [name, Number(floor)]),
  ),
);

const PACKAGES = ['apps', 'packages'].flatMap((parent) =>
  readdirSync(parent).map((name) => [name, `${parent}/${name}`]),
);

/** Each source file under `folder`, with the paths of its relative imports, of types too. */
function importGraph(folder) {
  const files = readdirSync(folder, { recursive: true }).filter(
    (path) => /\.(ts|vue|m?js)$/.test(path) && !path.includes('node_modules'),
  );
  return new Map(
    files.map((path) => {
      const file = join(folder, path);
      const found = readFileSync(file, 'utf8').matchAll(/(?:from |import\(?\s*)'(\.[^']+)'/g);
      return [file, [...found].map(([, to]) => join(dirname(file), to).replace(/\.js$/, '.ts'))];
    }),
  );
}

function circlesIn(graph) {
  const [circles, done] = [[], new Set()];
  const walk = (file, trail) => {
    if (trail.includes(file)) circles.push([...trail.slice(trail.indexOf(file)), file].join(' → '));
    else if (!done.has(file)) {
      for (const next of graph.get(file) ?? []) walk(next, [...trail, file]);
      done.add(file);
    }
  };
  for (const file of graph.keys()) walk(file, []);
  return circles;
}

test('a circle is found, and a diamond is none', () => {
  const diamond = { a: ['b', 'c'], b: ['d'], c: ['d'] };
  expect(circlesIn(new Map(Object.entries(diamond)))).toEqual([]);
  expect(circlesIn(new Map(Object.entries({ ...diamond, d: ['b'] })))).toEqual(['b → d → b']);
});

test.each(PACKAGES)('%s has no circle of imports', (_, folder) => {
  expect(circlesIn(importGraph(`${folder}/src`))).toEqual([]);
});

test('the suites import nothing from the benchmarks', () => {
  const imported = [...importGraph('suites').values()].flat();
  expect(imported).toContain('scripts/python.ts');
  expect(imported.filter((path) => path.startsWith('benchmarks/'))).toEqual([]);
});

test.each(PACKAGES)('%s imports only declared packages from lower floors', (name, folder) => {
  const { dependencies, peerDependencies } = JSON.parse(readFileSync(`${folder}/package.json`, 'utf8'));
  const declared = Object.keys({ ...dependencies, ...peerDependencies }).flatMap(
    (each) => /^@langevin\/(.*)/.exec(each)?.[1] ?? [],
  );
  const sources = readdirSync(`${folder}/src`, { recursive: true }).filter((path) =>
    /\.(ts|vue)$/.test(path),
  );
  const imported = sources.flatMap((path) =>
    [
      ...readFileSync(`${folder}/src/${path}`, 'utf8').matchAll(
        /(?:from |import\(?\s*)'@langevin\/([\w-]+)/g,
      ),
    ].map(([, each]) => each),
  );
  expect(FLOORS.has(name)).toBe(true);
  expect(declared.filter((each) => !(FLOORS.get(each) < FLOORS.get(name)))).toEqual([]);
  expect(imported.filter((each) => !declared.includes(each))).toEqual([]);
});
