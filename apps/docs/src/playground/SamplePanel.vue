<script setup lang="ts">
import type { Picture } from '@langevin/data';
import { watch } from 'vue';
import PixelPicture from '../PixelPicture.vue';
import type { Choice } from './drawing.js';
import JobButtons from './JobButtons.vue';
import { useJob } from './use-job.js';

const SAMPLERS = ['ddim', 'ddpm', 'euler', 'heun', 'dpm++2m', 'dpm++3m', 'unipc', 'ipndm', 'sde', 'pc'];
const ROWS = ['The samples', 'What the model expects them to become'];

defineProps<{ classNames: readonly string[] }>();
const choice = defineModel<Choice>({ required: true });
const emit = defineEmits<{ drawn: [pictures: Picture[]] }>();
const job = useJob();

async function draw(): Promise<void> {
  const pictures = await job.start((engine, update) => engine.sample({ ...choice.value }, update));
  if (pictures) emit('drawn', pictures);
}

watch(job.idle, draw, { once: true });
</script>

<template>
  <section class="panel" aria-label="Sample">
    <div class="controls">
      <label>Class <select v-model="choice.label"><option v-for="name in classNames" :key="name">{{ name }}</option></select></label>
      <label>Sampler <select v-model="choice.sampler"><option v-for="name in SAMPLERS" :key="name">{{ name }}</option></select></label>
      <label>Steps <input v-model.number="choice.steps" type="number" min="1" max="1000"></label>
      <label>Guidance <input v-model.number="choice.guidance" type="number" min="0" step="0.5"></label>
      <label>Seed <input v-model.number="choice.seed" type="number" min="0"></label>
    </div>
    <JobButtons :job action="Draw" @start="draw" />
    <PixelPicture v-for="(picture, row) in job.state.pictures" :key="row" :picture :label="ROWS[row]" />
  </section>
</template>
