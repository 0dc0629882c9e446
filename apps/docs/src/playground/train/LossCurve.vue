<script setup lang="ts">
import { computed } from 'vue';
import type { MeanLoss } from './mean-losses.js';

const { losses, steps } = defineProps<{ losses: MeanLoss[]; steps: number }>();

const points = computed(() => {
  const logs = losses.map(({ loss }) => Math.log(loss));
  const [low, high] = [Math.min(...logs), Math.max(...logs)];
  return losses
    .map(
      ({ step }, index) =>
        `${4 + (216 * step) / steps},${32 + (184 * (high - logs[index])) / (high - low || 1)}`,
    )
    .join(' ');
});
</script>

<template>
  <svg class="surface" viewBox="0 0 224 224" role="img" aria-label="The loss">
    <text x="10" y="20" font-size="13" fill="currentColor">step {{ losses.at(-1)?.step }}, loss {{ losses.at(-1)?.loss.toPrecision(3) }}</text>
    <polyline :points fill="none" stroke="var(--vp-c-brand-1)" stroke-width="2" />
  </svg>
</template>
