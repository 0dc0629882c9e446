import type { Picture } from '@langevin/data';
import { computed, type Ref, ref, shallowReactive } from 'vue';
import type { Job } from './job.js';

/** One panel works at a time. */
export const busy = ref(false);

export interface JobState {
  running: boolean;
  status: string;
  step: number;
  steps: number;
  pictures: Picture[];
  notes: string[];
  failure?: string;
}

export interface JobControls {
  state: JobState;
  /** The panel has what it needs, and no panel is at work. */
  idle: Ref<boolean>;
  /** Does nothing unless `idle`. What `work` throws is shown in the panel. */
  start(work: (job: Job) => Promise<void>): Promise<void>;
  stop(): void;
  /** For when the inputs have changed: stops the job, and drops all that it has reported or still will. */
  discard(): void;
}

const fresh = (): JobState => ({
  running: false,
  status: '',
  step: 0,
  steps: 1,
  pictures: [],
  notes: [],
  failure: undefined,
});

/** One panel's job. */
export function useJob(isReady: () => boolean = () => true): JobControls {
  const state = shallowReactive(fresh());
  const idle = computed(() => isReady() && !busy.value);
  let current: AbortController | undefined;
  return {
    state,
    idle,
    stop() {
      if (!state.running) return;
      state.status = 'Stopping…';
      current?.abort();
    },
    discard() {
      current?.abort();
      current = undefined;
      Object.assign(state, fresh());
    },
    async start(work) {
      if (!idle.value) return;
      const controller = new AbortController();
      const { signal } = controller;
      const show = (news: Partial<JobState>): void => {
        if (current === controller) Object.assign(state, news);
      };
      const update: Job['update'] = ({
        step = state.step,
        steps = state.steps,
        pictures = state.pictures,
        note,
      }) => show({ step, steps, pictures, notes: note ? [...state.notes, note] : state.notes });
      [current, busy.value] = [controller, true];
      show({ ...fresh(), running: true });
      try {
        await work({ signal, update });
        show({ status: signal.aborted ? 'Stopped' : 'Done' });
      } catch (error) {
        const { name, message } = error as Error;
        show(
          signal.aborted && name === 'AbortError'
            ? { status: 'Stopped' }
            : { status: 'Failed', failure: message },
        );
      } finally {
        show({ running: false });
        [current, busy.value] = [undefined, false];
      }
    },
  };
}
