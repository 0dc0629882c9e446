import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';

const FLOORS = new Map(
  [...readFileSync('ARCHITECTURE.md', 'utf8').matchAll(/^\| (\d) \|([^|]+)\|/gm)].flatMap(
    ([, floor, names]) => names.match(/[\w-]+/g).map((name) => [name, Number(floor)]),
  ),
);

test.each(
  ['apps', 'packages'].flatMap((parent) => readdirSync(parent).map((name) => [name, `${parent}/${name}`])),
)('%s imports only declared packages from lower floors', (name, folder) => {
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
