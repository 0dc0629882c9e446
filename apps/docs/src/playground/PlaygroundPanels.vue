<script setup lang="ts">
import type { Picture } from '@langevin/data';
import { wrap } from 'comlink';
import { onMounted, onUnmounted, provide, ref, shallowReactive, shallowRef } from 'vue';
import { siteUrl } from '../site-url.js';
import BenchmarkPanel from './BenchmarkPanel.vue';
import type { Settings } from './drawing.js';
import InpaintPanel from './InpaintPanel.vue';
import InterpolatePanel from './InterpolatePanel.vue';
import SamplePanel from './SamplePanel.vue';
import TrainPanel from './TrainPanel.vue';
import { CONNECTION, type Connection } from './use-job.js';
import type { Engine } from './worker.js';

const connection = shallowReactive<Connection>({ busy: false });
provide(CONNECTION, connection);

const status = ref('Loading the model…');
const settings = ref<Settings>({ sampler: 'dpm++2m', steps: 12, guidance: 2, seed: 0 });
const lastChosen = shallowRef<Picture[]>([]);
let worker: Worker | undefined;

function remember(picture: Picture): void {
  lastChosen.value = [...lastChosen.value.slice(-1), picture];
}

onMounted(async () => {
  worker = new Worker(new URL('./worker.ts', import.meta.url), { type: 'module' });
  worker.onerror = ({ message }) => {
    status.value = `The worker failed. ${message ?? ''}`;
  };
  const engine = wrap<Engine>(worker);
  try {
    status.value = `Running on ${await engine.start(siteUrl())}.`;
    connection.engine = engine;
  } catch (error) {
    status.value = (error as Error).message;
  }
});
onUnmounted(() => worker?.terminate());
</script>

<template>
  <p class="status" aria-live="polite">{{ status }}</p>
  <h2 id="draw">Draw</h2>
  <p>Name a face, an animal, a food or a thing.</p>
  <SamplePanel v-model="settings" @choose="remember" />
  <p>It also knows red, orange, yellow, green, blue, purple and pink, and the places <i>at night</i>, <i>at sunset</i>, <i>in the sky</i>, <i>under water</i> and <i>on grass</i>.</p>
  <h2 id="inpaint">Inpaint</h2>
  <p>Paint over a part of the picture that you chose above, such as the eyes. The rest stays as it is.</p>
  <InpaintPanel :picture="lastChosen.at(-1)" :settings />
  <h2 id="interpolate">Interpolate</h2>
  <p>Fades between the last two pictures that you chose above, and redraws each frame by image-to-image.</p>
  <InterpolatePanel :ends="lastChosen" />
  <h2 id="train">Train</h2>
  <p>Trains a new model from nothing, as <code>train --minutes</code> does. Pictures of one kind work best. Stop keeps what it has learnt so far.</p>
  <TrainPanel />
  <h2 id="benchmark">Benchmark</h2>
  <p>Times Langevin on your GPU, beside the same networks on stock TensorFlow.js. The largest takes several GB of the GPU's memory.</p>
  <BenchmarkPanel />
</template>
