// The clock of a timed run's preparation. It stands while the process is stopped or the machine sleeps.

/** After a longer silence, only the time that the processor spent counts. */
const LONGEST_SILENCE = 1;

let last = { wall: 0, cpu: 0, awake: 0 };

/** Since the process began. */
export function secondsAwake(): number {
  const { user, system } = process.cpuUsage();
  const [wall, cpu] = [process.uptime(), (user + system) / 1e6];
  const silence = wall - last.wall;
  const counted = silence > LONGEST_SILENCE ? Math.min(silence, cpu - last.cpu) : silence;
  last = { wall, cpu, awake: last.awake + counted };
  return last.awake;
}

// A download waits without computing, but lets this timer run.
setInterval(secondsAwake, 200).unref();
