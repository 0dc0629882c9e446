import { inBrowser, type Theme } from 'vitepress';
import DefaultTheme from 'vitepress/theme';
import { holdHeading } from '../../src/hold-heading.js';
import { isolatePage } from '../../src/isolation/register.js';
import LastingPlayground from '../../src/playground/LastingPlayground.vue';
import CodeRunner from '../../src/snippets/CodeRunner.vue';
import './style.css';
import './tables.css';

export default {
  extends: DefaultTheme,
  enhanceApp({ app, router }): void {
    app.component('CodeRunner', CodeRunner).component('LastingPlayground', LastingPlayground);
    if (!inBrowser) return;
    isolatePage();
    router.onAfterRouteChange = holdHeading;
  },
} satisfies Theme;
