import { setWarningHandler } from '@langevin/config';
import { createProgram } from './commands.js';
import { reportFailure } from './terminal/failure.js';
import { print } from './terminal/progress.js';

// A closed pipe or terminal, or a full disk under a log, must not end the process before it has saved.
process.stderr.on('error', () => {});
setWarningHandler(print);

try {
  await createProgram().parseAsync();
} catch (error) {
  process.exitCode = reportFailure(error);
}
