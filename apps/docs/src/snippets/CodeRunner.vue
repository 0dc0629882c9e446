<script lang="ts">
/** A snippet that is done keeps its worker, for work that pending-work.ts cannot see, until another one runs. */
let release: (() => void) | undefined;
</script>

<script setup lang="ts">
import type { EditorView } from 'codemirror';
import { onMounted, onUnmounted, ref, shallowRef } from 'vue';
import { keptRef } from '../kept-ref.js';
import PixelPicture from '../PixelPicture.vue';
import { siteUrl } from '../site-url.js';
import type { Report } from './worker.js';

const OUTPUTS_SHOWN = 200;

const { source } = defineProps<{ source: string }>();
const original = decodeURIComponent(source).trimEnd();
const code = keptRef(`snippet:${original}`, original);

const host = ref<HTMLElement>();
const editor = shallowRef<EditorView>();
const worker = shallowRef<Worker>();
const outputs = shallowRef<Report[]>([]);
const dropped = ref(0);
const canStop = ref(false);
const progress = shallowRef<Extract<Report, { kind: 'progress' }>>();
const status = ref('');
const failure = ref<string>();

function end(word: string, cause?: string): void {
  worker.value?.terminate();
  [worker.value, progress.value, status.value, failure.value] = [undefined, undefined, word, cause];
  canStop.value = false;
}

function receive({ data }: MessageEvent<Report>): void {
  // Whatever comes after the end shows that the code is still at work.
  canStop.value = data.kind !== 'end';
  if (data.kind === 'progress') progress.value = data;
  else if (data.kind !== 'end') {
    if (outputs.value.length === OUTPUTS_SHOWN) dropped.value++;
    outputs.value = [...outputs.value.slice(1 - OUTPUTS_SHOWN), data];
  } else if (data.failure) end('Failed', data.failure);
  else {
    [progress.value, status.value] = [undefined, 'Done'];
    const finished = worker.value;
    release?.();
    release = () => worker.value === finished && end('Done');
  }
}

function run(): void {
  release?.();
  end('Running');
  [outputs.value, dropped.value, canStop.value] = [[], 0, true];
  worker.value = new Worker(new URL('./worker.ts', import.meta.url), { type: 'module' });
  worker.value.onerror = ({ message }) => end('Failed', message || 'The worker could not be loaded.');
  worker.value.onmessage = receive;
  worker.value.postMessage({ source: code.value, site: siteUrl() });
}

function reset(): void {
  editor.value?.dispatch({ changes: { from: 0, to: editor.value.state.doc.length, insert: original } });
}

onMounted(async () => {
  const { createEditor } = await import('./editor.js');
  if (host.value) editor.value = createEditor(host.value, code.value, (edited) => (code.value = edited));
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
      <button type="button" class="primary" :disabled="!editor || status === 'Running'" @click="run">Run</button>
      <button type="button" :disabled="!canStop" @click="end('Stopped')">Stop</button>
      <button type="button" :disabled="!editor" @click="reset">Reset</button>
      <span class="status" role="status">{{ status }}</span>
      <span v-if="progress" class="status">
        <progress :value="progress.step" :max="progress.steps" />
        {{ progress.step }}/{{ progress.steps }} {{ progress.loss === undefined ? '' : `loss ${progress.loss.toPrecision(3)}` }}
      </span>
    </div>
    <small v-if="dropped > 0" class="hint">The first {{ dropped }} outputs are no longer shown.</small>
    <template v-for="(output, index) in outputs" :key="dropped + index">
      <PixelPicture v-if="output.kind === 'picture'" :picture="output.picture" label="What the code drew" />
      <pre v-else-if="output.kind === 'text'" class="output">{{ output.text }}</pre>
    </template>
    <pre v-if="failure" class="output failure" role="alert">{{ failure }}</pre>
  </div>
</template>
