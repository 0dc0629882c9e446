<script setup lang="ts">
import { watch } from 'vue';
import JobButtons from '../JobButtons.vue';
import PictureRow from '../PictureRow.vue';
import { useJob } from '../use-job.js';
import { ends } from './choices.js';
import { emojiModel, isLoaded } from './emoji-model.js';

const job = useJob(isLoaded);

watch([() => ends.value[0], () => ends.value[1]], job.discard);

function blend(): Promise<void> {
  return job.start(async (started) => {
    if (ends.value.length < 2) throw new Error('Draw or choose a second picture first.');
    await emojiModel.loaded?.run(started, (engine, report) => engine.blend(ends.value, report));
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
