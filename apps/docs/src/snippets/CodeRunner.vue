<script setup lang="ts">
import type { EditorView } from 'codemirror';
import { onMounted, onUnmounted, ref, shallowRef } from 'vue';
import PixelPicture from '../PixelPicture.vue';
import { siteUrl } from '../site-url.js';
import type { Report } from './worker.js';

const { source } = defineProps<{ source: string }>();
const original = decodeURIComponent(source).trimEnd();

const host = ref<HTMLElement>();
const editor = shallowRef<EditorView>();
const worker = shallowRef<Worker>();
const outputs = shallowRef<Report[]>([]);
const progress = shallowRef<Extract<Report, { kind: 'progress' }>>();
const status = ref('');
const failure = ref<string>();

function end(word: string, cause?: string): void {
  worker.value?.terminate();
  [worker.value, progress.value, status.value, failure.value] = [undefined, undefined, word, cause];
}

function run(): void {
  end('Running');
  outputs.value = [];
  worker.value = new Worker(new URL('./worker.ts', import.meta.url), { type: 'module' });
  worker.value.onerror = ({ message }) => end('Failed', message || 'The worker could not be loaded.');
  worker.value.onmessage = ({ data }: MessageEvent<Report>) => {
    if (data.kind === 'progress') progress.value = data;
    else if (data.kind === 'end') end(data.failure ? 'Failed' : 'Done', data.failure);
    else outputs.value = [...outputs.value.slice(-199), data];
  };
  worker.value.postMessage({ source: editor.value?.state.doc.toString(), site: siteUrl() });
}

function reset(): void {
  editor.value?.dispatch({ changes: { from: 0, to: editor.value.state.doc.length, insert: original } });
}

onMounted(async () => {
  const { createEditor } = await import('./editor.js');
  if (host.value) editor.value = createEditor(host.value, original);
});
onUnmounted(() => {
  end('');
  editor.value?.destroy();
});
</script>

<template>
  <div class="panel snippet">
    <div ref="host" class="editor"><slot v-if="!editor" /></div>
    <div class="controls">
      <button type="button" class="primary" :disabled="!editor || !!worker" @click="run">Run</button>
      <button type="button" :disabled="!worker" @click="end('Stopped')">Stop</button>
      <button type="button" :disabled="!editor" @click="reset">Reset</button>
      <span class="status" role="status">{{ status }}</span>
      <span v-if="progress" class="status">
        <progress :value="progress.step" :max="progress.steps" />
        {{ progress.step }}/{{ progress.steps }} {{ progress.loss === undefined ? '' : `loss ${progress.loss.toPrecision(3)}` }}
      </span>
    </div>
    <template v-for="(output, index) in outputs" :key="index">
      <PixelPicture v-if="output.kind === 'picture'" :picture="output.picture" label="What the code drew" />
      <pre v-else-if="output.kind === 'text'" class="output">{{ output.text }}</pre>
    </template>
    <pre v-if="failure" class="output failure" role="alert">{{ failure }}</pre>
  </div>
</template>
