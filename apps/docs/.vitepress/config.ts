import { fileURLToPath } from 'node:url';
import { type DefaultTheme, defineConfig } from 'vitepress';
import { repositoryPage, sourceLinks } from '../scripts/repository.js';
import { linkedPaths, runnableBlocks, stackingTables } from './markdown.js';

const group = (text: string, pages: Record<string, string>): DefaultTheme.SidebarItem => ({
  text,
  items: Object.entries(pages).map(([page, title]) => ({ text: title, link: `/${page}` })),
});

const WIDE_PAGES = ['playground.md', 'performance.md', 'configs.md', 'defaults.md'];

const repository = repositoryPage();

export default defineConfig({
  title: 'Langevin',
  description: 'Train and sample diffusion models in TypeScript',
  srcDir: '../../docs',
  outDir: 'dist',
  head: [['link', { rel: 'icon', href: 'data:,' }]],
  transformPageData({ relativePath, frontmatter }): void {
    if (WIDE_PAGES.includes(relativePath)) frontmatter.aside = false;
  },
  themeConfig: {
    nav: [
      { text: 'Manual', link: '/quick-start' },
      { text: 'Playground', link: '/playground' },
      { text: 'Reference', link: '/reference/api' },
      ...Object.entries(sourceLinks(repository)).map(([text, link]) => ({ text, link })),
    ],
    search: {
      provider: 'local',
      options: {
        miniSearch: {
          // A section that the word heads comes before those that mention it often.
          searchOptions: {
            boostDocument: (_, word, section) => (String(section?.title).toLowerCase() === word ? 4 : 1),
          },
        },
      },
    },
    sidebar: [
      group('Start', {
        'quick-start': 'Quick start',
        playground: 'Playground',
        'command-line': 'Command line',
        'other-libraries': 'From diffusers or Artifex',
      }),
      group('Tasks', {
        'own-pictures': 'Train on my pictures',
        photographs: 'Photographs',
        'fine-tuning': 'Fine-tune a published model',
        captions: 'Text to image',
        'super-resolution': 'Super-resolution',
        'web-app': 'Put a model in my web app',
      }),
      group('Extending', {
        backbones: 'Write a backbone',
        objectives: 'Write an objective',
        'own-loop': 'Your own training loop',
        ops: 'Ops',
      }),
      group('Models', {
        families: 'Families',
        sampling: 'Sampling',
        conditions: 'Conditions',
        guidance: 'Guidance',
        editing: 'Editing',
        diffusers: 'diffusers',
        'stable-diffusion': 'Stable Diffusion',
        'flux-and-z-image': 'FLUX.2 klein and Z-Image',
        'single-files': 'Single files',
        prompts: 'Prompts',
        loras: 'LoRAs',
        controlnet: 'ControlNet',
        tiles: 'Tiles',
        'text-encoders': 'Text encoders',
      }),
      group('Training', {
        training: 'Training',
        data: 'Data',
        checkpoints: 'Runs and checkpoints',
        evaluation: 'Evaluating and distilling',
        hyperparameters: 'Choosing hyperparameters',
        distributed: 'Several machines',
      }),
      group('Running', {
        backends: 'Backends',
        'large-models': 'Large models',
        downloads: 'Downloads',
        performance: 'Performance',
        troubleshooting: 'Troubleshooting',
      }),
      group('Reference', {
        'reference/api': 'API',
        'reference/calls': 'Calls and options',
        configs: 'Config keys',
        defaults: 'Defaults',
        'reference/commands': 'Commands',
      }),
    ],
  },
  markdown: {
    config(markdown): void {
      markdown.use(runnableBlocks).use(stackingTables);
      if (repository) markdown.use(linkedPaths, repository);
    },
  },
  vite: {
    // A snippet prints the names of classes.
    esbuild: { keepNames: true },
    worker: { format: 'es' },
    build: { target: 'es2022', chunkSizeWarningLimit: 2000 },
    plugins: [
      {
        // The pages lie outside this package, so Vue cannot be found from them.
        name: 'vue-for-pages',
        resolveId(id, importer, options) {
          return /^vue($|\/)/.test(id) && importer?.includes('.md')
            ? this.resolve(id, fileURLToPath(import.meta.url), options)
            : undefined;
        },
      },
    ],
  },
});
