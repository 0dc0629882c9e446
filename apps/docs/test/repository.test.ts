import { expect, test } from 'vitest';
import { pageOfRemote, sourceLinks } from '../scripts/repository.js';

test.each([
  'https://github.com/team/langevin',
  'https://x-access-token:SECRET@github.com/team/langevin.git/',
  'https://SECRET@github.com/team/langevin.git?token=SECRET#SECRET',
  'git@github.com:team/langevin.git',
  'user:SECRET@github.com:team/langevin.git',
  'ssh://git@github.com:22/team/langevin.git',
  'git://github.com/team/langevin.git',
])('%s gives its page and nothing else', (remote) => {
  expect(pageOfRemote(remote)).toBe('https://github.com/team/langevin');
});

test.each([
  '',
  '/home/me/langevin',
  '../langevin.git',
  'C:\\me\\langevin',
  'file:///home/me/x',
  'work:team/langevin',
])('"%s" gives no links', (remote) => expect(sourceLinks(pageOfRemote(remote))).toEqual({}));
