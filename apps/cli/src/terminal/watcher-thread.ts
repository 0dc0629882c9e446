// A step holds the main thread for as long as it takes, and no signal handler or timer runs meanwhile. This thread
// sees Ctrl-C for it, and keeps the progress line moving.
import { writeSync } from 'node:fs';
import { isatty } from 'node:tty';
import { runInNewContext } from 'node:vm';
import { type MessagePort, parentPort, receiveMessageOnPort } from 'node:worker_threads';
import { formatDuration } from './duration.js';
import type { Status } from './interruption.js';

/**
 * npm passes Ctrl-C on to a process that has already had it, so a second one within this time does not count. On a busy
 * machine the echo may come late, and taking it for the user's would lose the save.
 */
const ECHO_MS = 1000;
/** For this long, a main thread that has begun to stop is left to save. */
const SAVING_MS = 2000;
/** The time that the main thread gets to exit by itself. */
const EXIT_MS = 250;
const TICK_MS = 100;
/** A Ctrl-C ends the innermost wait. The outer ones catch those that come before it has begun again. */
const DEPTH = 3;

const port = parentPort as MessagePort;
const isTerminal = isatty(2);
const quietMs = isTerminal ? 1000 : 5000;

let status: Status = {};
let [changed, written] = [Date.now(), 0];
let firstCtrlC: number | undefined;
let [hasAdvised, isOver] = [false, false];

const sleep = (ms: number): unknown => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

function readStatus(): void {
  for (let next = receiveMessageOnPort(port); next; next = receiveMessageOnPort(port)) {
    status = { ...status, ...next.message };
    changed = Date.now();
  }
}

function write(text: string, staysOnScreen: boolean): void {
  try {
    writeSync(2, isTerminal ? `\r${text}\x1b[K${staysOnScreen ? '\n' : ''}` : `${text}\n`);
  } catch {
    // Nobody is reading.
  }
}

function tick(): void {
  sleep(TICK_MS);
  readStatus();
  const now = Date.now();
  if (!status.line) return;
  if (firstCtrlC && !status.isStopping && !hasAdvised && now - firstCtrlC > ECHO_MS) {
    write(
      'Stopping after this step. Press Ctrl-C again to end at once, with only what is already saved.',
      true,
    );
    hasAdvised = true;
  }
  if (now - changed < Math.max(2000, quietMs) || now - written < quietMs) return;
  write(`${status.line} | ${formatDuration((now - changed) / 1000)} into this step`, false);
  written = now;
}

function onCtrlC(): void {
  readStatus();
  if (!firstCtrlC) port.postMessage('stop');
  firstCtrlC ??= Date.now();
  isOver ||= !status.listeners || Date.now() - firstCtrlC > (status.isStopping ? SAVING_MS : ECHO_MS);
}

/** `breakOnSigint` is the one way in which Node shows a signal to a thread that is not the main one. */
function watch(depth: number): void {
  const wait = (): void => {
    while (!isOver) (depth > 1 ? watch : tick)(depth - 1);
  };
  while (!isOver) {
    try {
      runInNewContext('wait()', { wait }, { breakOnSigint: true });
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'ERR_SCRIPT_EXECUTION_INTERRUPTED') throw error;
      onCtrlC();
    }
  }
}

watch(DEPTH);
port.postMessage('exit');
sleep(EXIT_MS);
if (isTerminal) write('', true);
// With no wait left, the signal ends the process as it does by default.
process.kill(process.pid, 'SIGINT');
sleep(EXIT_MS);
process.kill(process.pid, 'SIGKILL');
