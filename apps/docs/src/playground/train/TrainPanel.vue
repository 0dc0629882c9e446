<script setup lang="ts">
import { computed, ref, shallowRef, watch } from 'vue';
import { keptRef } from '../../kept-ref.js';
import { connect } from '../connection.js';
import DrawingSurface from '../DrawingSurface.vue';
import JobButtons from '../JobButtons.vue';
import type { Job } from '../job.js';
import PictureRow from '../PictureRow.vue';
import { useJob } from '../use-job.js';
import { droppedFiles, MAX_FILES } from './dropped-files.js';
import { useKeptModels } from './kept-models.js';
import LossCurve from './LossCurve.vue';
import type { Material } from './learning.js';
import { type MeanLoss, withLoss } from './mean-losses.js';
import type { Engine } from './worker.js';

const spiral = Array.from({ length: 300 }, (_, index) => {
  const turn = Math.sqrt(index / 300);
  return [Math.cos, Math.sin].map((wave) => 0.5 + 0.42 * turn * wave(10 * turn));
});

const job = useJob();
const { models, isStored, keep, remove } = useKeptModels();
const source = keptRef<'pictures' | 'shape'>('source', 'pictures');
const points = keptRef('shape', spiral);
const files = shallowRef<File[]>([]);
const side = ref(32);
const minutes = ref({ pictures: 3, shape: 0.2 });
const liveLosses = shallowRef<MeanLoss[]>([]);
const shownId = ref<number>();
const checkpointUrl = ref('');
const dots = computed(() => points.value.map(([x, y]) => `M${x} ${y}h0`).join(''));

/** A run that has no model yet shows none while it lasts, and then the newest. */
const shown = computed(
  () =>
    models.value.find(({ id }) => id === shownId.value) ?? (job.state.running ? undefined : models.value[0]),
);
const curve = computed(() =>
  job.state.running ? { losses: liveLosses.value, steps: job.state.steps } : shown.value,
);

watch(shown, (model) => {
  URL.revokeObjectURL(checkpointUrl.value);
  checkpointUrl.value = model ? URL.createObjectURL(model.checkpoint) : '';
});

addEventListener('beforeunload', (event) => {
  if (job.state.running || !isStored.value) event.preventDefault();
});

function add(more: Iterable<File>): void {
  const all = [...files.value, ...more];
  if (all.length > MAX_FILES)
    job.state.failure = `The playground takes at most ${MAX_FILES} files. Add fewer.`;
  else [files.value, job.state.failure] = [all, undefined];
}

function addDropped(event: DragEvent): void {
  droppedFiles(event).then(add, ({ message }: Error) => {
    job.state.failure = `The folder could not be read: ${message}`;
  });
}

function addChosen({ target }: Event): void {
  const input = target as HTMLInputElement;
  add(input.files ?? []);
  input.value = '';
}

function clear(): void {
  (source.value === 'shape' ? points : files).value = [];
}

function material(): Material {
  if (source.value === 'pictures') {
    if (files.value.length === 0) throw new Error('Add some pictures first.');
    return { files: files.value, side: side.value };
  }
  if (points.value.length === 0) throw new Error('Draw a shape first.');
  return { points: points.value.map(([x, y]) => [2 * x - 1, 1 - 2 * y]) };
}

function train(): Promise<void> {
  return job.start(async ({ signal, update }) => {
    const [id, given] = [Date.now(), material()];
    const learntFrom = 'points' in given ? 'A shape' : `Pictures of ${given.side}×${given.side}`;
    [shownId.value, liveLosses.value] = [id, []];
    const record: Job['update'] = ({ loss, checkpoint, pictures = [], ...rest }) => {
      update(rest);
      const { step, steps } = job.state;
      if (loss !== undefined) liveLosses.value = withLoss(liveLosses.value, loss, steps);
      const name = `${learntFrom}, ${step} steps, ${new Date(id).toLocaleString()}`;
      if (checkpoint) keep({ id, name, checkpoint, pictures, losses: liveLosses.value, steps });
    };
    // A worker of its own needs nothing of the emoji model, and its end frees all that it took.
    const worker = connect<Engine>(new Worker(new URL('./worker.ts', import.meta.url), { type: 'module' }));
    await worker
      .run({ signal, update: record }, (engine, report) =>
        engine.train(given, minutes.value[source.value], report),
      )
      .finally(worker.close);
  });
}

function show({ target }: Event): void {
  shownId.value = Number((target as HTMLSelectElement).value);
  job.discard();
}

function deleteShown(): void {
  if (!shown.value || !confirm(`Delete this model? ${shown.value.name}`)) return;
  remove(shown.value.id);
  job.discard();
}
</script>

<template>
  <form class="panel" aria-label="Train" @submit.prevent="train">
    <div class="controls">
      <label>Learn from <select v-model="source"><option value="pictures">my pictures</option><option value="shape">a shape that I draw</option></select></label>
      <label v-if="source === 'pictures'">Size <select v-model="side"><option v-for="each in [16, 32, 64]" :key="each" :value="each">{{ each }}×{{ each }}</option></select></label>
      <label>Minutes <input v-model.number="minutes[source]" type="number" min="0.01" max="1440" step="any" required></label>
      <button type="button" @click="clear">Clear</button>
    </div>
    <DrawingSurface v-if="source === 'shape'" label="The shape" :brush="0.02" @point="(x, y) => points.push([x, y])">
      <path :d="dots" stroke="currentColor" stroke-width="0.015" stroke-linecap="round" />
    </DrawingSurface>
    <label v-else class="drop" @dragover.prevent @drop.prevent="addDropped">
      Drop pictures or a folder here, or <u>choose files</u>. <span aria-live="polite">Files so far: {{ files.length }}.</span>
      <input class="unseen" type="file" accept="image/*" multiple @change="addChosen">
    </label>
    <JobButtons :job action="Train">
      <a v-if="checkpointUrl" :href="checkpointUrl" download="checkpoint.safetensors">Download the model</a>
    </JobButtons>
    <PictureRow :pictures="shown?.pictures ?? []" label="The new model's sample" />
    <LossCurve v-if="curve?.losses.length" :losses="curve.losses" :steps="curve.steps" />
    <div v-if="shown && !job.state.running" class="controls">
      <label>Kept models <select :value="shown.id" @change="show"><option v-for="{ id, name } in models" :key="id" :value="id">{{ name }}</option></select></label>
      <button type="button" @click="deleteShown">Delete</button>
    </div>
    <small v-if="!isStored" class="hint">This browser could not store a model. Download it before you leave.</small>
  </form>
</template>
