<script setup lang="ts">
import type { Picture } from '@langevin/data';
import PixelPicture from '../PixelPicture.vue';

defineProps<{ pictures: Picture[]; label: string }>();
</script>

<template>
  <div v-if="pictures.length > 0" class="pictures">
    <PixelPicture v-for="(picture, index) in pictures" :key="index" :picture :label="`${label} ${index + 1}`" />
  </div>
</template>
