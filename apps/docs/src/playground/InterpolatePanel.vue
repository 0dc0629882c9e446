<script setup lang="ts">
import type { Picture } from '@langevin/data';
import PixelPicture from '../PixelPicture.vue';
import JobButtons from './JobButtons.vue';
import { useJob } from './use-job.js';

const { ends } = defineProps<{ ends: Picture[] }>();
const job = useJob();

async function blend(): Promise<void> {
  const result = await job.start((engine, update) => engine.blend(ends[0], ends[1], update));
  if (result) job.state.pictures = [result];
}
</script>

<template>
  <section class="panel" aria-label="Interpolate">
    <div class="controls">
      <PixelPicture v-for="(end, index) in ends" :key="index" :picture="end" :width="84" :label="index === 0 ? 'From' : 'To'" />
    </div>
    <JobButtons :job action="Interpolate" :ready="ends.length === 2" @start="blend" />
    <PixelPicture v-for="(result, index) in job.state.pictures" :key="index" :picture="result" :width="672" label="The way between them" />
  </section>
</template>
