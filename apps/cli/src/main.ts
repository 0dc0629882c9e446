import { createProgram } from './commands.js';
import { reportFailure } from './failure.js';

try {
  await createProgram().parseAsync();
} catch (error) {
  process.exitCode = reportFailure(error);
}
