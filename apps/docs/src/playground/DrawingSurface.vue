<script setup lang="ts">
// Reports the path of a pointer or of the arrow keys in [0, 1]², and shows what is put in its slot as SVG.
import { ref, useId } from 'vue';

const { brush } = defineProps<{ label: string; brush: number }>();
const emit = defineEmits<{ point: [x: number, y: number] }>();

const SPACING = 0.01;
const KEY_STEP = 1 / 16;
const KEYS: Record<string, number[]> = {
  ArrowLeft: [-1, 0],
  ArrowRight: [1, 0],
  ArrowUp: [0, -1],
  ArrowDown: [0, 1],
  ' ': [0, 0],
};

const hint = useId();
const cursor = ref([0.5, 0.5]);

/** A quick stroke gives few events, so the line between two is filled in. */
function moveTo(point: number[], isDrawing: boolean): void {
  const [[fromX, fromY], [x, y]] = [cursor.value, point.map((at) => Math.max(0, Math.min(1, at)))];
  const count = isDrawing ? Math.max(1, Math.round(Math.hypot(x - fromX, y - fromY) / SPACING)) : 0;
  for (let index = 1; index <= count; index++)
    emit('point', fromX + ((x - fromX) * index) / count, fromY + ((y - fromY) * index) / count);
  cursor.value = [x, y];
}

function follow(event: PointerEvent): void {
  const surface = event.currentTarget as Element;
  const { left, top, width, height } = surface.getBoundingClientRect();
  const point = [(event.clientX - left) / width, (event.clientY - top) / height];
  if (event.type === 'pointerdown') {
    surface.setPointerCapture(event.pointerId);
    moveTo(point, false);
  }
  moveTo(point, surface.hasPointerCapture(event.pointerId));
}

function press(event: KeyboardEvent): void {
  const way = KEYS[event.key];
  if (!way) return;
  event.preventDefault();
  moveTo(
    cursor.value.map((at, axis) => at + way[axis] * KEY_STEP),
    event.shiftKey || event.key === ' ',
  );
}
</script>

<template>
  <svg class="surface" viewBox="0 0 1 1" role="application" tabindex="0" :aria-label="label" :aria-describedby="hint" @pointerdown="follow" @pointermove="follow" @keydown="press">
    <slot />
    <circle class="brush" :cx="cursor[0]" :cy="cursor[1]" :r="brush" />
  </svg>
  <small :id="hint" class="hint">By keyboard: the arrows move the brush, Shift with an arrow paints, and Space makes a dot.</small>
</template>
