import { createRequire } from 'node:module';
import { Command } from 'commander';
import { defineCommands } from './commands.js';
import { reportFailure } from './failure.js';

const { version } = createRequire(import.meta.url)('../package.json') as { version: string };
const program = new Command('langevin')
  .description('Train and sample diffusion models.')
  .version(version)
  .exitOverride();
defineCommands(program);

try {
  await program.parseAsync();
} catch (error) {
  process.exitCode = reportFailure(error);
}
