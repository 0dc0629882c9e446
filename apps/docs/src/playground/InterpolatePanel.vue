<script setup lang="ts">
import type { Picture } from '@langevin/data';
import JobButtons from './JobButtons.vue';
import PictureRow from './PictureRow.vue';
import { useJob } from './use-job.js';

const { ends } = defineProps<{ ends: Picture[] }>();
const job = useJob();

async function blend(): Promise<void> {
  await job.start((engine, update) => {
    if (ends.length < 2) throw new Error('Draw or choose a second picture first.');
    return engine.blend(ends, update);
  });
}
</script>

<template>
  <form class="panel" aria-label="Interpolate" @submit.prevent="blend">
    <PictureRow class="small" :pictures="ends" label="End" />
    <JobButtons :job action="Interpolate" />
    <PictureRow class="small" :pictures="job.state.pictures" label="Frame" />
  </form>
</template>
