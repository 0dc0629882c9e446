import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { expect } from 'vitest';

export const fixture = (name) => fileURLToPath(new URL(name, import.meta.url));

export const recorded = (name) => JSON.parse(readFileSync(fixture(`${name}.json`), 'utf8'));

export const closeTo = (values, digits) => values.map((value) => expect.closeTo(value, digits));
