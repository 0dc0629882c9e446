<script setup lang="ts">
import type { Picture } from '@langevin/data';
import { computed, reactive, ref, watch } from 'vue';
import DrawingSurface from './DrawingSurface.vue';
import type { Settings } from './drawing.js';
import JobButtons from './JobButtons.vue';
import PictureRow from './PictureRow.vue';
import { useJob } from './use-job.js';

const SIDE = 32;
const BRUSH = 0.13;

const { picture, settings } = defineProps<{ picture?: Picture; settings: Settings }>();
const job = useJob();
const prompt = ref('sunglasses');
const mask = reactive(new Array<number>(SIDE * SIDE).fill(0));
const fills = computed(() =>
  mask.map((painted, at) =>
    painted ? '#6b7280' : `rgb(${picture?.data.subarray(3 * at, 3 * at + 3).join(' ') ?? '255 255 255'})`,
  ),
);

watch(
  () => picture,
  () => {
    mask.fill(0);
    job.state.pictures = [];
  },
);

function brush(x: number, y: number): void {
  for (const at of mask.keys())
    if (Math.hypot(((at % SIDE) + 0.5) / SIDE - x, (Math.floor(at / SIDE) + 0.5) / SIDE - y) < BRUSH)
      mask[at] = 1;
}

async function paint(): Promise<void> {
  await job.start((engine, update) => {
    if (!picture) throw new Error('Draw a picture first.');
    if (!mask.includes(1)) throw new Error('Paint over a part of the picture first.');
    return engine.paint(prompt.value, { ...settings }, picture, [...mask], update);
  });
}
</script>

<template>
  <form class="panel" aria-label="Inpaint" @submit.prevent="paint">
    <DrawingSurface label="The mask" :brush="BRUSH" @point="brush">
      <g :transform="`scale(${1 / SIDE})`" shape-rendering="crispEdges">
        <rect v-for="(fill, at) in fills" :key="at" :x="at % SIDE" :y="Math.floor(at / SIDE)" width="1" height="1" :fill />
      </g>
    </DrawingSurface>
    <div class="controls wide">
      <label>Fill it with <input v-model="prompt" type="text" autocomplete="off" enterkeyhint="go"></label>
    </div>
    <JobButtons :job action="Inpaint">
      <button type="button" @click="mask.fill(0)">Clear the mask</button>
    </JobButtons>
    <PictureRow :pictures="job.state.pictures" label="Inpainted picture" />
  </form>
</template>
