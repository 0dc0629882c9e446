<script setup lang="ts">
import { computed, onUnmounted, ref, shallowRef } from 'vue';
import DrawingSurface from './DrawingSurface.vue';
import { droppedFiles } from './dropped-files.js';
import JobButtons from './JobButtons.vue';
import LossCurve from './LossCurve.vue';
import type { Material } from './learning.js';
import PictureRow from './PictureRow.vue';
import { useJob } from './use-job.js';

const spiral = Array.from({ length: 300 }, (_, index) => {
  const turn = Math.sqrt(index / 300);
  return [Math.cos, Math.sin].map((wave) => 0.5 + 0.42 * turn * wave(10 * turn));
});

const job = useJob();
const source = ref<'pictures' | 'shape'>('pictures');
const points = shallowRef(spiral);
const files = shallowRef<File[]>([]);
const side = ref(32);
const minutes = ref({ pictures: 3, shape: 0.2 });
const checkpointUrl = ref('');
const dots = computed(() => points.value.map(([x, y]) => `M${x} ${y}h0`).join(''));

function add(more: Iterable<File>): void {
  files.value = [...files.value, ...more];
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

async function train(): Promise<void> {
  await job.start(async (engine, update) => {
    const bytes = await engine.train(material(), minutes.value[source.value], update);
    URL.revokeObjectURL(checkpointUrl.value);
    checkpointUrl.value = URL.createObjectURL(new Blob([bytes as BlobPart]));
  });
}

onUnmounted(() => URL.revokeObjectURL(checkpointUrl.value));
</script>

<template>
  <form class="panel" aria-label="Train" @submit.prevent="train">
    <div class="controls">
      <label>Learn from <select v-model="source"><option value="pictures">my pictures</option><option value="shape">a shape that I draw</option></select></label>
      <label v-if="source === 'pictures'">Size <select v-model="side"><option v-for="each in [16, 32, 64]" :key="each" :value="each">{{ each }}×{{ each }}</option></select></label>
      <label>Minutes <input v-model.number="minutes[source]" type="number" min="0.01" step="any" required></label>
      <button type="button" @click="clear">Clear</button>
    </div>
    <DrawingSurface v-if="source === 'shape'" label="The shape" :brush="0.02" @point="(x, y) => (points = [...points, [x, y]])">
      <path :d="dots" stroke="currentColor" stroke-width="0.015" stroke-linecap="round" />
    </DrawingSurface>
    <label v-else class="drop" @dragover.prevent @drop.prevent="droppedFiles($event).then(add)">
      Drop pictures or a folder here, or <u>choose files</u>. <span aria-live="polite">Files so far: {{ files.length }}.</span>
      <input class="unseen" type="file" accept="image/*" multiple @change="addChosen">
    </label>
    <JobButtons :job action="Train">
      <a v-if="checkpointUrl" :href="checkpointUrl" download="checkpoint.safetensors">Download the model</a>
    </JobButtons>
    <PictureRow :pictures="job.state.pictures" label="The new model's sample" />
    <LossCurve v-if="job.state.losses.length > 0" :losses="job.state.losses" :steps="job.state.steps" />
  </form>
</template>
