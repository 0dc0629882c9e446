// These pages are committed, so that they can be read in a clone too.
import { expect, test } from 'vitest';
import { configReference } from '../scripts/config-reference.js';
import { defaultsReference } from '../scripts/defaults-reference.js';

const NOTICE = '<!-- Generated from the source. To update it: npx vitest run apps/docs --update -->';

test.for([
  ['configs', configReference],
  ['defaults', defaultsReference],
])('docs/%s.md says what the code does', async ([name, generate]) => {
  await expect(`${generate()}\n\n${NOTICE}\n`).toMatchFileSnapshot(`../../../docs/${name}.md`);
});
