import { expect, test } from 'vitest';
import { readFlowScheduler } from '../src/schedulers/flow.js';

const read = (config) => readFlowScheduler({ config, file: 'scheduler_config.json' }, { patchSize: 2 });

test("a flow scheduler's settings that Langevin lacks are named", () => {
  expect(read({ shift: 3, shift_terminal: null, base_shift: null }).sampling.standsInFor).toBeUndefined();
  expect(read({ shift_terminal: 0.02, stochastic_sampling: true }).sampling.standsInFor).toMatch(
    /with shift_terminal 0.02 and stochastic_sampling true/,
  );
  expect(() => read({ invert_sigmas: true })).toThrow('invert_sigmas is true');
  expect(() => read({ use_dynamic_shifting: true, time_shift_type: 'linear' })).toThrow('time_shift_type');
  expect(() => read({ _class_name: 'DDIMScheduler' })).toThrow('It supports FlowMatchEuler');
});
