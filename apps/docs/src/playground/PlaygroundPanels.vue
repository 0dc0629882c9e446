<script setup lang="ts">
import { keptRef } from '../kept-ref.js';
import BenchmarkPanel from './BenchmarkPanel.vue';
import type { Settings } from './draw/drawing.js';
import { emojiModel, loadEmojiModel } from './draw/emoji-model.js';
import InpaintPanel from './draw/InpaintPanel.vue';
import InterpolatePanel from './draw/InterpolatePanel.vue';
import PhotoPanel from './draw/PhotoPanel.vue';
import SamplePanel from './draw/SamplePanel.vue';
import TrainPanel from './train/TrainPanel.vue';

const settings = keptRef<Settings>('settings', { sampler: 'dpm++2m', steps: 12, guidance: 2, seed: 0 });

loadEmojiModel();
</script>

<template>
  <div v-if="emojiModel.failure" class="panel">
    <pre class="output failure" role="alert">The model did not load. {{ emojiModel.failure }} Train works without it.</pre>
    <div class="controls"><button type="button" class="primary" @click="loadEmojiModel">Retry</button></div>
  </div>
  <p v-else class="status" aria-live="polite">{{ emojiModel.loaded ? `Running on ${emojiModel.loaded.device}.` : 'Loading the model…' }}</p>
  <h2 id="draw">Draw</h2>
  <p>Name a face, an animal, a food or a thing. You can add a colour, and a place such as <i>at night</i> or <i>under water</i>.</p>
  <SamplePanel v-model="settings" />
  <h2 id="inpaint">Inpaint</h2>
  <p>Paint over a part of the picture that you chose above, such as the eyes. The rest stays as it is.</p>
  <InpaintPanel :settings />
  <h2 id="interpolate">Interpolate</h2>
  <p>Fades between the last two pictures that you chose above, and redraws the frames between them by image-to-image.</p>
  <InterpolatePanel />
  <h2 id="photographs">Photographs</h2>
  <p>This model learnt from 3,670 photographs of flowers, in ten minutes on two cores. It is downloaded when you first draw.</p>
  <PhotoPanel />
  <h2 id="train">Train</h2>
  <p>Trains a new model from nothing, as <code>train --minutes</code> does on icons. Pictures of one kind work best. Training goes on while you read the manual, and this browser keeps each model until you delete it.</p>
  <TrainPanel />
  <h2 id="benchmark">Benchmark</h2>
  <p>Times Langevin on your GPU, beside the same networks on stock TensorFlow.js. The largest takes several GB of the GPU's memory.</p>
  <BenchmarkPanel />
</template>
