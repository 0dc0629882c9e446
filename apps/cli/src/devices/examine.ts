import { fork } from 'node:child_process';
import { once } from 'node:events';
import type { DeviceName } from './backends.js';
import type { Results } from './examination.js';

/** A failure has what the task was `doing`, if it had begun. */
type Finding<Task extends keyof Results> = Results[Task] | { failure: string; doing?: string };

/** Seconds without a sign of life. On a GPU newer than TensorFlow, the driver first compiles kernels for minutes. */
const PATIENCE = { probe: 60, trial: 240, checks: 1800, benchmark: 1800 };
const LOG_TAIL = 500;

/** Runs one task of examination.ts in a process of its own. */
export async function examine<Task extends keyof Results>(
  task: Task,
  name: DeviceName,
  env: Record<string, string> = {},
): Promise<Finding<Task>> {
  const child = fork(new URL('examination.js', import.meta.url), [task, name], {
    stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
    env: { ...process.env, ...env },
  });
  const timer = setTimeout(() => child.kill('SIGKILL'), 1000 * PATIENCE[task]);
  let state: { doing?: string; result?: Finding<Task> } = {};
  let log = '';
  child.stderr?.on('data', (chunk) => {
    log = (log + chunk).slice(-LOG_TAIL);
  });
  child.on('message', (message: typeof state) => {
    state = { ...state, ...message };
    timer.refresh();
  });
  const [code, signal] = await once(child, 'close').finally(() => clearTimeout(timer));
  const fate = child.killed
    ? `It gave no answer in ${PATIENCE[task]} seconds`
    : `It crashed with ${signal ?? `exit code ${code}`}`;
  const lastWords = task !== 'probe' && task !== 'trial' && log ? ` Its log ends: ${log.trim()}` : '';
  const { doing, result = { failure: `${fate}${doing ? `, in ${doing}` : ''}.${lastWords}` } } = state;
  return 'failure' in result ? { ...result, doing } : result;
}
