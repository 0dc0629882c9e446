<script lang="ts">
// The panels are an app of their own, which outlives this page. So a training goes on while the visitor reads the manual.
import { createApp, onMounted, ref } from 'vue';
import PlaygroundPanels from './PlaygroundPanels.vue';

let panels: HTMLElement | undefined;
</script>

<script setup lang="ts">
const host = ref<HTMLElement>();

onMounted(() => {
  if (!panels) {
    panels = document.createElement('div');
    createApp(PlaygroundPanels).mount(panels);
  }
  host.value?.append(panels);
});
</script>

<template>
  <div ref="host" />
</template>
