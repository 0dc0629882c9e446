<script setup lang="ts">
import { ref } from 'vue';
import type { Message } from './benchmark/worker.js';
import { busy } from './use-job.js';

const lines = ref<string[]>([]);
const status = ref('');
const failure = ref<string>();
let worker: Worker | undefined;

function end(outcome: string, reason?: string): void {
  worker?.terminate();
  [status.value, failure.value, busy.value] = [outcome, reason, false];
}

// A worker of its own, whose end frees all that it took of the GPU.
function start(): void {
  [lines.value, status.value, failure.value, busy.value] = [[], 'Running…', undefined, true];
  worker = new Worker(new URL('./benchmark/worker.ts', import.meta.url), { type: 'module' });
  worker.onerror = ({ message }) => end('Failed', message || 'The benchmark could not be downloaded.');
  worker.onmessage = ({ data }: MessageEvent<Message>) => {
    if (data.line) lines.value.push(data.line);
    else end(data.failure ? 'Failed' : 'Done', data.failure);
  };
}
</script>

<template>
  <section class="panel" aria-label="Benchmark">
    <div class="controls">
      <button type="button" class="primary" :disabled="busy" @click="start">Measure</button>
      <button type="button" :disabled="status !== 'Running…'" @click="end('Stopped')">Stop</button>
      <span class="status" role="status">{{ status }}</span>
    </div>
    <pre v-if="lines.length > 0" class="output">{{ lines.join('\n') }}</pre>
    <pre v-if="failure" class="output failure" role="alert">{{ failure }}</pre>
  </section>
</template>
