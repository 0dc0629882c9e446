<script setup lang="ts">
import { ref, watch } from 'vue';
import { keptRef } from '../../kept-ref.js';
import PixelPicture from '../../PixelPicture.vue';
import JobButtons from '../JobButtons.vue';
import { useJob } from '../use-job.js';
import { choose, lastChosen, unchoose } from './choices.js';
import type { Settings } from './drawing.js';
import { emojiModel, isLoaded } from './emoji-model.js';

const SAMPLERS = ['dpm++2m', 'ddim', 'ddpm', 'euler', 'heun', 'dpm++3m', 'unipc', 'ipndm', 'sde', 'pc'];
const EXAMPLES = [
  'a happy face',
  'a purple cat at night',
  'an octopus under water',
  'a rocket in space',
  'fruit',
];

const settings = defineModel<Settings>({ required: true });
const job = useJob(isLoaded);
const prompt = keptRef('prompt', EXAMPLES[0]);
const caption = ref('');
const form = ref<HTMLFormElement>();

async function draw(): Promise<void> {
  const [before, text, used] = [job.state.pictures, prompt.value, { ...settings.value }];
  await job.start(async (started) => {
    try {
      await emojiModel.loaded?.run(started, (engine, report) => engine.sample(text, used, report));
    } catch (error) {
      Object.assign(job.state, { pictures: before, notes: [] });
      throw error;
    }
    caption.value = `"${text}", seed ${used.seed}`;
    choose(job.state.pictures[0], { isByHand: false });
  });
}

/** Through the form, so that its fields are checked. */
function drawAfter(change: () => unknown): void {
  if (!job.idle.value) return;
  change();
  form.value?.requestSubmit();
}

function drawThing(name: string): void {
  drawAfter(() => (prompt.value = name));
  form.value?.scrollIntoView({ block: 'start' });
}

watch(job.idle, draw, { once: true });
</script>

<template>
  <form ref="form" class="panel" aria-label="Draw" @submit.prevent="draw">
    <div class="controls wide">
      <label>Prompt <input v-model="prompt" type="text" autocomplete="off" enterkeyhint="go" maxlength="500"></label>
    </div>
    <JobButtons :job action="Draw">
      <button type="button" :aria-disabled="!job.idle.value" @click="drawAfter(() => settings.seed++)">Next seed</button>
    </JobButtons>
    <div class="pictures" role="radiogroup" aria-label="The picture to edit">
      <label v-for="(picture, index) in job.state.pictures" :key="index">
        <input class="unseen" type="radio" name="picture" :checked="picture === lastChosen" :disabled="job.state.running" @click="choose(picture, { isByHand: true })" @keydown.up.down.left.right="unchoose(picture)">
        <PixelPicture :picture :label="`Sample ${index + 1}`" />
      </label>
    </div>
    <small class="hint caption">{{ job.state.running ? '' : caption }}</small>
    <div class="controls examples" role="group" aria-label="Examples">
      <button v-for="example in EXAMPLES" :key="example" type="button" :aria-disabled="!job.idle.value" @click="drawAfter(() => (prompt = example))">{{ example }}</button>
    </div>
    <details v-if="emojiModel.loaded">
      <summary>What the model knows</summary>
      <p>The colours {{ emojiModel.loaded.learnt.colours.join(', ') }}.</p>
      <p>The places {{ emojiModel.loaded.learnt.places.join(', ') }}.</p>
      <p>These things, one to a picture:</p>
      <div class="controls examples">
        <button v-for="name in Object.keys(emojiModel.loaded.learnt.things).sort()" :key="name" type="button" :aria-disabled="!job.idle.value" @click="drawThing(name)">{{ name }}</button>
      </div>
    </details>
    <div class="controls">
      <label>Sampler <select v-model="settings.sampler"><option v-for="name in SAMPLERS" :key="name">{{ name }}</option></select></label>
      <label>Steps <input v-model.number="settings.steps" type="number" min="1" max="1000" required></label>
      <label>Guidance <input v-model.number="settings.guidance" type="number" min="0" max="100" step="any" required></label>
      <label>Seed <input v-model.number="settings.seed" type="number" min="0" max="4294967295" required></label>
    </div>
  </form>
</template>
