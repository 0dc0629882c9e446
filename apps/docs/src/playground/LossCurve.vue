<script setup lang="ts">
import { computed } from 'vue';

const POINTS = 150;
const { losses, steps } = defineProps<{ losses: number[]; steps: number }>();

/** Means of runs of steps. */
const means = computed(() => {
  const run = Math.ceil(steps / POINTS);
  return Array.from({ length: Math.ceil(losses.length / run) }, (_, index) => {
    const part = losses.slice(index * run, (index + 1) * run);
    return { at: ((index + 1) * run) / steps, loss: part.reduce((sum, loss) => sum + loss) / part.length };
  });
});

const points = computed(() => {
  const logs = means.value.map(({ loss }) => Math.log(loss));
  const [low, high] = [Math.min(...logs), Math.max(...logs)];
  return means.value
    .map(({ at }, index) => `${4 + 216 * at},${32 + (184 * (high - logs[index])) / (high - low || 1)}`)
    .join(' ');
});
</script>

<template>
  <svg class="surface" viewBox="0 0 224 224" role="img" aria-label="The loss">
    <text x="10" y="20" font-size="13" fill="currentColor">step {{ losses.length }}, loss {{ means.at(-1)?.loss.toPrecision(3) }}</text>
    <polyline :points fill="none" stroke="var(--vp-c-brand-1)" stroke-width="2" />
  </svg>
</template>
