// Writes the generated pages to docs/reference.
import { mkdirSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { createProgram } from '../../cli/dist/commands.js';
import { apiReference } from './api-reference.js';
import { configReference } from './config-reference.js';

const fromRoot = (path: string): string => fileURLToPath(new URL(`../../../${path}`, import.meta.url));

const commands = createProgram().commands.map(
  (command) => `## ${command.name()}\n\n\`\`\`text\n${command.helpInformation()}\`\`\``,
);
const pages = {
  api: apiReference(fromRoot('packages')),
  configs: configReference(),
  commands: ['# Commands', ...commands].join('\n\n'),
};

mkdirSync(fromRoot('docs/reference'), { recursive: true });
for (const [name, text] of Object.entries(pages))
  writeFileSync(fromRoot(`docs/reference/${name}.md`), `${text}\n`);
