<script setup lang="ts">
import type { Picture } from '@langevin/data';
import { ref, watch } from 'vue';
import PixelPicture from '../PixelPicture.vue';
import type { Settings } from './drawing.js';
import JobButtons from './JobButtons.vue';
import { useJob } from './use-job.js';

const SAMPLERS = ['dpm++2m', 'ddim', 'ddpm', 'euler', 'heun', 'dpm++3m', 'unipc', 'ipndm', 'sde', 'pc'];
const EXAMPLES = [
  'a happy face',
  'a purple cat at night',
  'an octopus under water',
  'a rocket in space',
  'fruit',
];

const settings = defineModel<Settings>({ required: true });
const emit = defineEmits<{ choose: [picture: Picture] }>();
const job = useJob();
const prompt = ref(EXAMPLES[0]);
const chosen = ref(0);
const form = ref<HTMLFormElement>();

function choose(index: number): void {
  chosen.value = index;
  emit('choose', job.state.pictures[index]);
}

async function draw(): Promise<void> {
  const before = job.state.pictures;
  await job.start(async (engine, update) => {
    try {
      await engine.sample(prompt.value, { ...settings.value }, update);
    } catch (error) {
      job.state.pictures = before;
      throw error;
    }
    choose(0);
  });
}

/** Through the form, so that its fields are checked. */
function drawAfter(change: () => unknown): void {
  if (!job.idle.value) return;
  change();
  form.value?.requestSubmit();
}

watch(job.idle, draw, { once: true });
</script>

<template>
  <form ref="form" class="panel" aria-label="Draw" @submit.prevent="draw">
    <div class="controls wide">
      <label>Prompt <input v-model="prompt" type="text" autocomplete="off" enterkeyhint="go"></label>
    </div>
    <JobButtons :job action="Draw">
      <button type="button" :aria-disabled="!job.idle.value" @click="drawAfter(() => settings.seed++)">Next seed</button>
    </JobButtons>
    <div class="pictures" role="radiogroup" aria-label="The picture to edit">
      <label v-for="(picture, index) in job.state.pictures" :key="index">
        <input class="unseen" type="radio" name="picture" :checked="index === chosen" :disabled="job.state.running" @change="choose(index)">
        <PixelPicture :picture :label="`Sample ${index + 1}`" />
      </label>
    </div>
    <div class="controls examples" role="group" aria-label="Examples">
      <button v-for="example in EXAMPLES" :key="example" type="button" :aria-disabled="!job.idle.value" @click="drawAfter(() => (prompt = example))">{{ example }}</button>
    </div>
    <div class="controls">
      <label>Sampler <select v-model="settings.sampler"><option v-for="name in SAMPLERS" :key="name">{{ name }}</option></select></label>
      <label>Steps <input v-model.number="settings.steps" type="number" min="1" max="1000" required></label>
      <label>Guidance <input v-model.number="settings.guidance" type="number" min="0" step="any" required></label>
      <label>Seed <input v-model.number="settings.seed" type="number" min="0" required></label>
    </div>
  </form>
</template>
