import { expect, test, vi } from 'vitest';

test('the clock of a timed run counts work and waiting, but no pause', async () => {
  vi.useFakeTimers();
  let [wall, cpu] = [0, 0];
  vi.spyOn(process, 'uptime').mockImplementation(() => wall);
  vi.spyOn(process, 'cpuUsage').mockImplementation(() => ({ user: 1e6 * cpu, system: 0 }));
  const { secondsAwake } = await import('../src/train/time-awake.js');
  // Five seconds of work on two threads, with no timer in between.
  [wall, cpu] = [5, 10];
  expect(secondsAwake()).toBe(5);
  for (let beat = 0; beat < 12; beat++) {
    wall += 0.25;
    vi.advanceTimersByTime(250);
  }
  expect(secondsAwake()).toBe(8);
  wall += 3600;
  expect(secondsAwake()).toBe(8);
});
