<script setup lang="ts">
import { type Picture, toImageData } from '@langevin/data';
import { ref, watchPostEffect } from 'vue';

const { picture, label } = defineProps<{ picture: Picture; label: string }>();
const canvas = ref<HTMLCanvasElement>();

watchPostEffect(async () => {
  const image = await toImageData(picture);
  canvas.value?.getContext('2d')?.putImageData(image, 0, 0);
});
</script>

<template>
  <canvas ref="canvas" class="picture" role="img" :aria-label="label" :width="picture.width" :height="picture.height" :style="{ '--enlarged': `${4 * picture.width}px` }" />
</template>
