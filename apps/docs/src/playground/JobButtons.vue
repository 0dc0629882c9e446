<script setup lang="ts">
import type { JobControls } from './use-job.js';

const { ready = true } = defineProps<{ job: JobControls; action: string; ready?: boolean }>();
defineEmits<{ start: [] }>();
</script>

<template>
  <div class="controls">
    <button type="button" class="primary" :disabled="!job.idle.value || !ready" @click="$emit('start')">{{ action }}</button>
    <button type="button" :disabled="!job.state.running" @click="job.stop">Stop</button>
    <slot />
    <span class="status" role="status">
      <progress v-if="job.state.running" :value="job.state.step" :max="job.state.steps" />
      {{ job.state.status }}
    </span>
  </div>
  <pre v-for="note in job.state.notes" :key="note" class="output">{{ note }}</pre>
  <pre v-if="job.state.failure" class="output failure" role="alert">{{ job.state.failure }}</pre>
</template>
