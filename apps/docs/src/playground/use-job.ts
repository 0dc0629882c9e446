import type { Picture } from '@langevin/data';
import { proxy, type Remote } from 'comlink';
import { computed, type InjectionKey, inject, type Ref, type ShallowReactive, shallowReactive } from 'vue';
import type { Job } from './job.js';
import type { Engine } from './worker.js';

export interface Connection {
  /** Set once the model has loaded. */
  engine?: Remote<Engine>;
  busy: boolean;
}

export const CONNECTION: InjectionKey<ShallowReactive<Connection>> = Symbol('connection');

export interface JobState {
  running: boolean;
  status: string;
  step: number;
  steps: number;
  pictures: Picture[];
  losses: number[];
  notes: string[];
  failure?: string;
}

export interface JobControls {
  state: JobState;
  /** The model has loaded and no panel is at work. */
  idle: Ref<boolean>;
  /** Does nothing unless `idle`. What `work` throws is shown in the panel. */
  start(work: (engine: Remote<Engine>, update: Job['update']) => Promise<void>): Promise<void>;
  stop(): void;
}

const fresh = (): JobState => ({
  running: false,
  status: '',
  step: 0,
  steps: 1,
  pictures: [],
  losses: [],
  notes: [],
  failure: undefined,
});

/** One panel's job on the shared worker. */
export function useJob(): JobControls {
  const connection = inject(CONNECTION) as Connection;
  const state = shallowReactive(fresh());
  const update: Job['update'] = ({
    step = state.step,
    steps = state.steps,
    pictures = state.pictures,
    loss,
    note,
  }) => {
    Object.assign(state, { step, steps, pictures });
    if (loss !== undefined) state.losses = [...state.losses, loss];
    if (note) state.notes = [...state.notes, note];
  };
  const idle = computed(() => connection.engine !== undefined && !connection.busy);
  return {
    state,
    idle,
    stop() {
      if (!state.running) return;
      state.status = 'Stopped';
      connection.engine?.stop();
    },
    async start(work) {
      if (!idle.value) return;
      Object.assign(state, fresh(), { running: true });
      connection.busy = true;
      try {
        await work(connection.engine as Remote<Engine>, proxy(update));
        state.status ||= 'Done';
      } catch (error) {
        if (!state.status) Object.assign(state, { status: 'Failed', failure: (error as Error).message });
      } finally {
        state.running = connection.busy = false;
      }
    },
  };
}
