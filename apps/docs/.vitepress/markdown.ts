// What the site adds to the pages' Markdown.
import { existsSync } from 'node:fs';
import type { MarkdownRenderer } from 'vitepress';
import { pageOfPath } from '../scripts/repository.js';

/** How many characters of a table's row fit across a phone, where a cell's padding takes three. */
const PHONE_CHARACTERS = 40;

/** A block marked "ts run" can be edited and run. Its plain form shows until the editor has loaded. */
export function runnableBlocks(markdown: MarkdownRenderer): void {
  const { fence } = markdown.renderer.rules;
  markdown.renderer.rules.fence = (tokens, index, ...rest) => {
    const { info, content } = tokens[index];
    const html = fence?.(tokens, index, ...rest) ?? '';
    return /^ts run\b/.test(info)
      ? `<CodeRunner source="${encodeURIComponent(content)}">${html}</CodeRunner>`
      : html;
  };
}

/** Marks each table that is too wide for a phone, and gives its cells their headings, for theme/tables.css. */
export function stackingTables(markdown: MarkdownRenderer): void {
  markdown.renderer.rules.table_open = (tokens, start) => {
    const end = tokens.findIndex(({ type }, index) => index > start && type === 'table_close');
    const [headings, widths] = [[] as string[], [] as number[]];
    let column = 0;
    for (let index = start; index < end; index++) {
      const { type } = tokens[index];
      if (type === 'tr_open') column = 0;
      if (type !== 'th_open' && type !== 'td_open') continue;
      const parts = tokens[index + 1].children?.filter((part) => part.type !== 'html_inline') ?? [];
      const text = parts.map(({ content }) => content).join('');
      if (type === 'th_open') headings.push(text);
      else if (headings[column]) tokens[index].attrSet('data-heading', headings[column]);
      widths[column] = Math.max(widths[column] ?? 0, text.length + 3);
      column++;
    }
    const isWide = widths.reduce((sum, width) => sum + width) > PHONE_CHARACTERS;
    return `<table tabindex="0"${isWide ? ' class="stacks"' : ''}>\n`;
  };
}

/** Code such as `examples/training-app` becomes a link to that folder or file. */
export function linkedPaths(markdown: MarkdownRenderer, repository: string): void {
  const { code_inline: plain } = markdown.renderer.rules;
  markdown.renderer.rules.code_inline = (tokens, index, ...rest) => {
    const html = plain?.(tokens, index, ...rest) ?? '';
    const path = tokens[index].content;
    const isSource =
      /^(apps|benchmarks|examples|packages|scripts|suites)\/[\w./-]+$/.test(path) &&
      existsSync(new URL(`../../../${path}`, import.meta.url));
    const isInLink = tokens.slice(0, index).findLast(({ tag }) => tag === 'a')?.nesting === 1;
    const address = markdown.utils.escapeHtml(pageOfPath(repository, path));
    return isSource && !isInLink ? `<a href="${address}" target="_blank" rel="noreferrer">${html}</a>` : html;
  };
}
