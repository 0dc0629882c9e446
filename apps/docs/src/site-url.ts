import { withBase } from 'vitepress';

/** In full, since a worker's own address is elsewhere. */
export const siteUrl = (): string => new URL(withBase('/'), location.href).href;
