import { withBase } from 'vitepress';

/** In full, since a worker's own address is elsewhere. */
export const modelUrl = (): string => new URL(withBase('/fashion.safetensors'), location.href).href;
