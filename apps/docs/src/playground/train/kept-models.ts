// The models that the visitor has trained, in the browser's database.
import type { Picture } from '@langevin/data';
import { createStore, del, set, values } from 'idb-keyval';
import { computed, type Ref, shallowReactive } from 'vue';
import type { MeanLoss } from './mean-losses.js';

interface KeptModel {
  /** When its training began. */
  id: number;
  name: string;
  checkpoint: Blob;
  pictures: Picture[];
  losses: MeanLoss[];
  steps: number;
}

interface KeptModels {
  /** The newest first. */
  models: Ref<KeptModel[]>;
  /** Whether all of them would survive a reload. */
  isStored: Ref<boolean>;
  keep(model: KeptModel): Promise<void>;
  remove(id: number): Promise<void>;
}

const store = createStore('langevin-playground', 'models');

/** Whether it worked. The database may be full, or forbidden. */
async function tried(work: () => Promise<unknown>): Promise<boolean> {
  try {
    await work();
    return true;
  } catch {
    return false;
  }
}

export function useKeptModels(): KeptModels {
  const byId = shallowReactive(new Map<number, KeptModel>());
  const unstored = shallowReactive(new Set<number>());
  tried(async () => {
    for (const model of await values<KeptModel>(store)) byId.set(model.id, model);
  });
  return {
    models: computed(() => [...byId.values()].sort((a, b) => b.id - a.id)),
    isStored: computed(() => unstored.size === 0),
    async keep(model) {
      byId.set(model.id, model);
      if (await tried(() => set(model.id, model, store))) unstored.delete(model.id);
      else unstored.add(model.id);
    },
    async remove(id) {
      byId.delete(id);
      unstored.delete(id);
      await tried(() => del(id, store));
    },
  };
}
