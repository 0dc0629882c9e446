// The commands on a release's pages take hours in all, so they are parsed and not run.
import { expect, test } from 'vitest';
import { createProgram } from '../../apps/cli/dist/commands.js';
import { blocksIn, RELEASES } from './snippets.js';

const COMMANDS = RELEASES.flatMap((file) => blocksIn(file, 'sh')).flatMap(({ code }) =>
  [...code.replaceAll('\\\n', '').matchAll(/[ /]langevin ([a-z][^#&\n]*)/g)].map(([, line]) => line.trim()),
);

test.each([...new Set(COMMANDS)])('langevin %s is still understood', async (line) => {
  const program = createProgram();
  let isUnderstood = false;
  for (const command of program.commands)
    command.action(() => {
      isUnderstood = true;
    });
  const words = [...line.matchAll(/"(.*?)"|\S+/g)].map(([word, quoted]) => quoted ?? word);
  await program.parseAsync(words, { from: 'user' });
  expect(isUnderstood).toBe(true);
});
