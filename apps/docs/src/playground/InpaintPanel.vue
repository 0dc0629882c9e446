<script setup lang="ts">
import type { Picture } from '@langevin/data';
import { computed, reactive } from 'vue';
import PixelPicture from '../PixelPicture.vue';
import DrawingSurface from './DrawingSurface.vue';
import type { Choice } from './drawing.js';
import JobButtons from './JobButtons.vue';
import { useJob } from './use-job.js';

const SIDE = 28;
const BRUSH = 2.5;

const { picture, choice } = defineProps<{ picture?: Picture; choice: Choice }>();
const job = useJob();
const mask = reactive(new Array<number>(SIDE * SIDE).fill(0));
const fills = computed(() =>
  mask.map((painted, at) => (painted ? '#f97316' : `hsl(0 0% ${(picture?.data[at] ?? 0) / 2.55}%)`)),
);

function brush(x: number, y: number): void {
  for (const at of mask.keys())
    if (Math.hypot((at % SIDE) + 0.5 - x * SIDE, Math.floor(at / SIDE) + 0.5 - y * SIDE) < BRUSH)
      mask[at] = 1;
}

async function paint(): Promise<void> {
  const result = await job.start((engine, update) =>
    engine.paint({ ...choice }, picture as Picture, [...mask], update),
  );
  if (result) job.state.pictures = [result];
}
</script>

<template>
  <section class="panel" aria-label="Inpaint">
    <DrawingSurface label="The mask" @point="brush">
      <g :transform="`scale(${1 / SIDE})`" shape-rendering="crispEdges">
        <rect v-for="(fill, at) in fills" :key="at" :x="at % SIDE" :y="Math.floor(at / SIDE)" width="1" height="1" :fill />
      </g>
    </DrawingSurface>
    <JobButtons :job action="Inpaint" :ready="!!picture && mask.includes(1)" @start="paint">
      <button type="button" @click="mask.fill(0)">Clear</button>
    </JobButtons>
    <PixelPicture v-for="(result, index) in job.state.pictures" :key="index" :picture="result" label="Four ways to fill the mask" />
  </section>
</template>
