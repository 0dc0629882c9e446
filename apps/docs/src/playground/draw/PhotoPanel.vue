<script setup lang="ts">
import { keptRef } from '../../kept-ref.js';
import JobButtons from '../JobButtons.vue';
import PictureRow from '../PictureRow.vue';
import { useJob } from '../use-job.js';
import { emojiModel, isLoaded } from './emoji-model.js';

const FLOWERS = ['daisy', 'dandelion', 'roses', 'sunflowers', 'tulips'];

const job = useJob(isLoaded);
const choice = keptRef('flowers', { label: FLOWERS[0], seed: 0 });

const draw = (): Promise<void> =>
  job.start(async (started) => {
    const { label, seed } = choice.value;
    await emojiModel.loaded?.run(started, (engine, report) => engine.photographs(label, seed, report));
  });
</script>

<template>
  <form class="panel" aria-label="Photographs" @submit.prevent="draw">
    <div class="controls">
      <label>Flower <select v-model="choice.label"><option v-for="name in FLOWERS" :key="name">{{ name }}</option></select></label>
      <label>Seed <input v-model.number="choice.seed" type="number" min="0" max="4294967295" required></label>
    </div>
    <JobButtons :job action="Draw flowers" />
    <PictureRow :pictures="job.state.pictures" label="Flower" />
  </form>
</template>
