<script setup lang="ts">
import { computed, ref, watch } from 'vue';
import { keptRef } from '../../kept-ref.js';
import DrawingSurface from '../DrawingSurface.vue';
import JobButtons from '../JobButtons.vue';
import PictureRow from '../PictureRow.vue';
import { useJob } from '../use-job.js';
import { lastChosen } from './choices.js';
import type { Settings } from './drawing.js';
import { emojiModel, isLoaded } from './emoji-model.js';

const SIDE = 32;
const BRUSH = 0.13;

const { settings } = defineProps<{ settings: Settings }>();
const job = useJob(isLoaded);
const prompt = keptRef('filling', 'sunglasses');
const mask = keptRef('mask', new Array<number>(SIDE * SIDE).fill(0));
const seed = ref(0);
const caption = ref('');
const fills = computed(() =>
  mask.value.map((painted, at) =>
    painted
      ? '#6b7280'
      : `rgb(${lastChosen.value?.data.subarray(3 * at, 3 * at + 3).join(' ') ?? '0 0 0 / 0'})`,
  ),
);

watch([lastChosen, () => mask.value.join('')], job.discard);

function brush(x: number, y: number): void {
  for (const at of mask.value.keys())
    if (Math.hypot(((at % SIDE) + 0.5) / SIDE - x, (Math.floor(at / SIDE) + 0.5) / SIDE - y) < BRUSH)
      mask.value[at] = 1;
}

function paint(seedStep: number): Promise<void> {
  return job.start(async (started) => {
    const picture = lastChosen.value;
    if (!picture) throw new Error('Draw a picture first.');
    if (!mask.value.includes(1)) throw new Error('Paint over a part of the picture first.');
    seed.value += seedStep;
    caption.value = `"${prompt.value}", seed ${seed.value}`;
    await emojiModel.loaded?.run(started, (engine, report) =>
      engine.paint(prompt.value, { ...settings, seed: seed.value }, picture, [...mask.value], report),
    );
  });
}
</script>

<template>
  <form class="panel" aria-label="Inpaint" @submit.prevent="paint(0)">
    <DrawingSurface label="The mask" :brush="BRUSH" @point="brush">
      <g :transform="`scale(${1 / SIDE})`" shape-rendering="crispEdges">
        <rect v-for="(fill, at) in fills" :key="at" :x="at % SIDE" :y="Math.floor(at / SIDE)" width="1" height="1" :fill />
      </g>
    </DrawingSurface>
    <div class="controls wide">
      <label>Fill it with <input v-model="prompt" type="text" autocomplete="off" enterkeyhint="go" maxlength="500"></label>
    </div>
    <JobButtons :job action="Inpaint">
      <button type="button" :aria-disabled="!job.idle.value" @click="paint(1)">Next seed</button>
      <button type="button" @click="mask.fill(0)">Clear the mask</button>
    </JobButtons>
    <PictureRow :pictures="job.state.pictures" label="Inpainted picture" />
    <small v-if="job.state.pictures.length > 0" class="hint">{{ caption }}</small>
  </form>
</template>
