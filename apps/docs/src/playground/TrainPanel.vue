<script setup lang="ts">
import { computed, onUnmounted, ref, shallowRef } from 'vue';
import PixelPicture from '../PixelPicture.vue';
import DrawingSurface from './DrawingSurface.vue';
import JobButtons from './JobButtons.vue';
import LossCurve from './LossCurve.vue';
import { useJob } from './use-job.js';

const spiral = Array.from({ length: 300 }, (_, index) => {
  const turn = Math.sqrt(index / 300);
  return [Math.cos, Math.sin].map((wave) => 0.5 + 0.42 * turn * wave(10 * turn));
});

const job = useJob();
const source = ref<'shape' | 'images'>('shape');
const points = shallowRef(spiral);
const files = shallowRef<File[]>([]);
const steps = ref(2000);
const checkpointUrl = ref('');
const dots = computed(() => points.value.map(([x, y]) => `M${x} ${y}h0`).join(''));
const ready = computed(() => (source.value === 'shape' ? points : files).value.length > 0);

function addFiles(list: FileList | null | undefined): void {
  files.value = [...files.value, ...(list ?? [])];
}

function clear(): void {
  (source.value === 'shape' ? points : files).value = [];
}

async function train(): Promise<void> {
  const material =
    source.value === 'shape'
      ? { points: points.value.map(([x, y]) => [2 * x - 1, 1 - 2 * y]) }
      : { files: files.value };
  const bytes = await job.start((engine, update) => engine.train(material, steps.value, update));
  if (!bytes) return;
  URL.revokeObjectURL(checkpointUrl.value);
  checkpointUrl.value = URL.createObjectURL(new Blob([bytes as BlobPart]));
}

onUnmounted(() => URL.revokeObjectURL(checkpointUrl.value));
</script>

<template>
  <section class="panel" aria-label="Train">
    <div class="controls">
      <label>Learn from <select v-model="source"><option value="shape">a shape that I draw</option><option value="images">my images</option></select></label>
      <label>Training steps <input v-model.number="steps" type="number" min="1" step="500"></label>
      <button type="button" @click="clear">Clear</button>
    </div>
    <DrawingSurface v-if="source === 'shape'" label="The shape" @point="(x, y) => (points = [...points, [x, y]])">
      <path :d="dots" stroke="currentColor" stroke-width="0.015" stroke-linecap="round" />
    </DrawingSurface>
    <label v-else class="drop" @dragover.prevent @drop.prevent="addFiles($event.dataTransfer?.files)">
      Drop images here, or choose them. {{ files.length }} so far.
      <input type="file" accept="image/*" multiple @change="addFiles(($event.target as HTMLInputElement).files)">
    </label>
    <JobButtons :job action="Train" :ready @start="train">
      <a v-if="checkpointUrl" :href="checkpointUrl" download="checkpoint.safetensors">Download the checkpoint</a>
    </JobButtons>
    <div class="controls">
      <LossCurve v-if="job.state.losses.length > 0" :losses="job.state.losses" :steps="job.state.steps" />
      <PixelPicture v-for="(picture, index) in job.state.pictures" :key="index" :picture :width="source === 'shape' ? 224 : 448" label="What the model draws so far" />
    </div>
  </section>
</template>
