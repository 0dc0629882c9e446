<script setup lang="ts">
// The first button submits the form around it. Neither is ever `disabled`, which would drop the keyboard's focus.
import type { JobControls } from './use-job.js';

defineProps<{ job: JobControls; action: string }>();
</script>

<template>
  <div class="controls">
    <button type="submit" class="primary" :aria-disabled="!job.idle.value">{{ action }}</button>
    <button type="button" :aria-disabled="!job.state.running" @click="job.stop">Stop</button>
    <slot />
    <span class="status" role="status">
      <progress v-if="job.state.running" :value="job.state.step" :max="job.state.steps" aria-hidden="true" />
      {{ job.state.status }}
    </span>
  </div>
  <pre v-if="job.state.notes.length > 0" class="output" role="note">{{ job.state.notes.join('\n') }}</pre>
  <pre v-if="job.state.failure" class="output failure" role="alert">{{ job.state.failure }}</pre>
</template>
