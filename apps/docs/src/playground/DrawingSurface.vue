<script setup lang="ts">
// Reports the path of a pointer in [0, 1]², and shows what is put in its slot as SVG.
defineProps<{ label: string }>();
const emit = defineEmits<{ point: [x: number, y: number] }>();

const SPACING = 0.01;
let last: number[] | undefined;

function move(event: PointerEvent): void {
  const { left, top, width, height } = (event.currentTarget as Element).getBoundingClientRect();
  const [x, y] = [(event.clientX - left) / width, (event.clientY - top) / height];
  if (event.type === 'pointerdown') last = [x, y];
  if (!last || event.buttons === 0) return;
  // A quick stroke gives few events, so the way between two is filled in.
  const count = Math.max(1, Math.round(Math.hypot(x - last[0], y - last[1]) / SPACING));
  for (let index = 1; index <= count; index++)
    emit('point', last[0] + ((x - last[0]) * index) / count, last[1] + ((y - last[1]) * index) / count);
  last = [x, y];
}
</script>

<template>
  <svg class="surface" viewBox="0 0 1 1" role="img" :aria-label="label" @pointerdown="move" @pointermove="move" @pointerleave="last = undefined">
    <slot />
  </svg>
</template>
