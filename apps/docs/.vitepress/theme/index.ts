import type { Theme } from 'vitepress';
import DefaultTheme from 'vitepress/theme';
import PlaygroundPanels from '../../src/playground/PlaygroundPanels.vue';
import CodeRunner from '../../src/snippets/CodeRunner.vue';
import './style.css';

export default {
  extends: DefaultTheme,
  enhanceApp({ app }): void {
    app.component('CodeRunner', CodeRunner).component('PlaygroundPanels', PlaygroundPanels);
  },
} satisfies Theme;
