<script setup lang="ts">
import type { Picture } from '@langevin/data';
import { ref, watchPostEffect } from 'vue';

const { picture, label, width = 560 } = defineProps<{ picture: Picture; label: string; width?: number }>();
const canvas = ref<HTMLCanvasElement>();

watchPostEffect(() => {
  const { data, channels } = picture;
  const image = new ImageData(picture.width, picture.height);
  for (let at = 0; at < image.data.length; at++)
    image.data[at] = at % 4 === 3 && channels < 4 ? 255 : data[(at >> 2) * channels + ((at % 4) % channels)];
  canvas.value?.getContext('2d')?.putImageData(image, 0, 0);
});
</script>

<template>
  <canvas ref="canvas" class="picture" role="img" :aria-label="label" :width="picture.width" :height="picture.height" :style="{ width: `${Math.min(width, 4 * picture.width)}px` }" />
</template>
