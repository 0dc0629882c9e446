import { readdirSync, readFileSync } from 'node:fs';
import { beforeAll, expect, test } from 'vitest';
import { apiReport, breaks } from '../../../../scripts/api/report.js';

const linesOf = (name) => readFileSync(`api/${name}`, 'utf8').trimEnd().split('\n');
let current = [];

beforeAll(async () => {
  current = await apiReport('.');
});

test.each(readdirSync('api').filter((name) => /^[0-9a-f]{7}\.txt$/.test(name)))(
  'every export, flag and config key of %s is still there',
  (release) => {
    expect(breaks(linesOf(release), current)).toEqual([]);
  },
);

test('api/current.txt is up to date: run `npm run api`', () => {
  const recorded = new Set(linesOf('current.txt'));
  expect(current.filter((line) => !recorded.delete(line)).concat([...recorded])).toEqual([]);
});

test('a lost key, a changed default and a new demand are breaks, and an addition is none', () => {
  const released = ['key a.b = 1', 'm f(0) is required', 'm f(0).x: number', 'm f(0).y: number'];
  expect(breaks(released, [...released, 'm f(0).x: string', 'm f(1): number', 'm g(0) is required'])).toEqual(
    [],
  );
  expect(breaks(released, ['key a.b = 2', 'm f(0).x: number', 'm f(1) is required'])).toEqual([
    'gone: key a.b = 1',
    'gone: m f(0).y: number',
    'new: m f(1) is required',
  ]);
});
