import { existsSync } from 'node:fs';
import { CommanderError } from 'commander';
import { print } from './progress.js';

const BAD_INPUT = 2;
const FAILURE = 1;

const FILE_FAULTS: Record<string, [cause: string, exitCode: number]> = {
  ENOENT: ['does not exist', BAD_INPUT],
  EACCES: ['cannot be used: permission denied', BAD_INPUT],
  EPERM: ['cannot be used: permission denied', BAD_INPUT],
  EROFS: ['is on a read-only disk', BAD_INPUT],
  EISDIR: ['is a folder, where a file is needed', BAD_INPUT],
  ENOTDIR: ['goes through a file, where a folder is needed', BAD_INPUT],
  EEXIST: ['needs a folder where there is a file', BAD_INPUT],
  ELOOP: ['goes through a loop of links', BAD_INPUT],
  ENAMETOOLONG: ['is too long a name', BAD_INPUT],
  ENOSPC: ['could not be written: the disk is full. What was saved before is intact', FAILURE],
  EDQUOT: ['could not be written: the disk quota is used up. What was saved before is intact', FAILURE],
  EFBIG: [
    'could not be written: it is over the limit on file size. What was saved before is intact',
    FAILURE,
  ],
};

/** A failure that is neither bad input nor a fault of ours. */
export class RunFailure extends Error {}

/** Points from a damaged checkpoint to the earlier one beside it. */
function wayOut(message: string): string {
  const [, folder] =
    /^(.*)checkpoint\.safetensors (?:is damaged|is cut off|is not a safetensors|lacks the tensor)/.exec(
      message,
    ) ?? [];
  const earlier = `${folder}earlier.safetensors`;
  return folder !== undefined && existsSync(earlier)
    ? ` To go back to an earlier step, copy ${earlier} over it.`
    : '';
}

/** Only a fault of ours gets a stack trace. */
function diagnose(error: unknown): [message: string, exitCode: number] {
  const { name, message, stack, code = '', path = 'A file' } = Object(error) as NodeJS.ErrnoException;
  if (name === 'InputError') return [message + wayOut(message), BAD_INPUT];
  if (name === 'DivergenceError' || error instanceof RunFailure) return [message, FAILURE];
  if (!Object.hasOwn(FILE_FAULTS, code)) return [stack ?? String(error), FAILURE];
  const [cause, exitCode] = FILE_FAULTS[code];
  return [`${path} ${cause}.`, exitCode];
}

export const messageOf = (error: unknown): string => diagnose(error)[0];

/** Prints one message and returns the exit code. */
export function reportFailure(error: unknown, prefix = ''): number {
  // Commander has printed its own message, and Ctrl-C has set the exit code.
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : BAD_INPUT;
  if ((error as Error)?.name === 'AbortError' && process.exitCode) return Number(process.exitCode);
  const [message, exitCode] = diagnose(error);
  print(`error: ${prefix}${message}`);
  return exitCode;
}
