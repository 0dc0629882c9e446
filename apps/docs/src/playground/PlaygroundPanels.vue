<script setup lang="ts">
import type { Picture } from '@langevin/data';
import { wrap } from 'comlink';
import { onMounted, onUnmounted, provide, ref, shallowReactive, shallowRef } from 'vue';
import { modelUrl } from '../model-url.js';
import BenchmarkPanel from './BenchmarkPanel.vue';
import type { Choice } from './drawing.js';
import InpaintPanel from './InpaintPanel.vue';
import InterpolatePanel from './InterpolatePanel.vue';
import SamplePanel from './SamplePanel.vue';
import TrainPanel from './TrainPanel.vue';
import { CONNECTION, type Connection } from './use-job.js';
import type { Engine } from './worker.js';

const connection = shallowReactive<Connection>({ busy: false });
provide(CONNECTION, connection);

const status = ref('Loading the model…');
const classNames = shallowRef<readonly string[]>([]);
const choice = ref<Choice>({ label: 'ankle-boot', sampler: 'ddim', steps: 20, guidance: 2, seed: 0 });
const ends = shallowRef<Picture[]>([]);
let worker: Worker | undefined;

function remember([first, second]: Picture[]): void {
  ends.value = [ends.value[1] ?? second, first];
}

onMounted(async () => {
  worker = new Worker(new URL('./worker.ts', import.meta.url), { type: 'module' });
  worker.onerror = ({ message }) => {
    status.value = `The worker failed. ${message ?? ''}`;
  };
  const engine = wrap<Engine>(worker);
  try {
    const started = await engine.start(modelUrl());
    [classNames.value, status.value, connection.engine] = [
      started.classNames,
      `Running on ${started.device}.`,
      engine,
    ];
  } catch (error) {
    status.value = (error as Error).message;
  }
});
onUnmounted(() => worker?.terminate());
</script>

<template>
  <p class="status">{{ status }}</p>
  <h2 id="sample">Sample</h2>
  <p>The upper row is the samples as they lose their noise. The lower row is what the model expects them to become.</p>
  <SamplePanel v-model="choice" :class-names="classNames" @drawn="remember" />
  <h2 id="inpaint">Inpaint</h2>
  <p>Paint over a part of the first sample. The model fills it in with the settings above, so try another class.</p>
  <InpaintPanel :picture="ends[1]" :choice />
  <h2 id="interpolate">Interpolate</h2>
  <p>From the first sample of the draw before, to that of the latest.</p>
  <InterpolatePanel :ends />
  <h2 id="train">Train</h2>
  <p>A shape trains a score model on points. Images train a small UNet at 16×16.</p>
  <TrainPanel />
  <h2 id="benchmark">Benchmark</h2>
  <p>Times Langevin on your GPU, beside the same networks on stock TensorFlow.js. The largest takes several GB of the GPU's memory.</p>
  <BenchmarkPanel />
</template>
