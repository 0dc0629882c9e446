import { existsSync, readFileSync } from 'node:fs';

/** This process's peak resident memory. On Linux, getrusage would count its parent's too. */
export function peakBytes(): number {
  const status = existsSync('/proc/self/status')
    ? /VmHWM:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))
    : null;
  return 1024 * (status ? Number(status[1]) : process.resourceUsage().maxRSS);
}
