// TypeDoc's page for each export of each package, from the built types.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  Application,
  Comment,
  type DeclarationReflection,
  IntrinsicType,
  JSX,
  type ProjectReflection,
  ReflectionKind,
  type TypeDocOptions,
} from 'typedoc';
import { load as expandZodTypes } from 'typedoc-plugin-zod';
import { callReference, summaryOf } from './call-reference.js';
import { keysOfType } from './config-reference.js';
import { repositoryPage, sourceLinks } from './repository.js';

interface Manifest {
  name: string;
  exports: Record<string, { types: string }>;
}

/** From each file of types to the name that it is imported by. */
function entriesIn(packages: string): Map<string, string> {
  const entries = readdirSync(packages).flatMap((folder) => {
    const { name, exports } = JSON.parse(
      readFileSync(join(packages, folder, 'package.json'), 'utf8'),
    ) as Manifest;
    return Object.entries(exports)
      .filter(([path]) => !path.includes('internal'))
      .map(([path, { types }]) => [join(packages, folder, types), name + path.slice(1)] as const);
  });
  return new Map(entries);
}

/** A schema's own type tells a reader nothing, and the types that are inferred from it lack its defaults. */
function explainSchemas(symbol: DeclarationReflection): void {
  if (symbol.kindOf(ReflectionKind.Variable) && symbol.name.endsWith('Schema'))
    symbol.type = new IntrinsicType('ZodType');
  const table = keysOfType(symbol.name);
  if (!table) return;
  symbol.comment ??= new Comment();
  symbol.comment.summary.push({ kind: 'text', text: `\n\n${table}` });
}

function firstSentence(symbol: DeclarationReflection): string {
  return summaryOf(symbol)
    .split('\n\n')[0]
    .replace(/\s+/g, ' ')
    .replace(/(?<=[a-z`)]{2}\.) [A-Z`].*/, '')
    .replaceAll('|', '\\|');
}

const MOST_USED = ['models', 'training', 'data', 'diffusers', 'text', 'guidance'];

function rankOf({ name }: DeclarationReflection): number {
  const rank = MOST_USED.indexOf(name.split('/')[1]);
  return rank < 0 ? MOST_USED.length : rank;
}

/** A table for each package, so that the manual's search finds every export. */
function indexOf(project: ProjectReflection, urlOf: (symbol: DeclarationReflection) => string): string {
  const link = (symbol: DeclarationReflection): string =>
    `<a href="symbols/${urlOf(symbol)}" target="_self">${symbol.name}</a>`;
  const modules = (project.children ?? []).toSorted(
    (a, b) => rankOf(a) - rankOf(b) || a.name.localeCompare(b.name),
  );
  const sections = modules.flatMap(({ name, children = [] }) => {
    const isType = (each: DeclarationReflection): boolean =>
      each.kindOf([ReflectionKind.Interface, ReflectionKind.TypeAlias]);
    const described = children.filter((each) => firstSentence(each) && !isType(each));
    const others = children.filter((each) => !described.includes(each));
    const rows = described.map((each) => `| ${link(each)} | ${firstSentence(each)} |`);
    return [
      `## ${name}`,
      ...(rows.length > 0 ? [['| export | what it is |', '|---|---|', ...rows].join('\n')] : []),
      ...(others.length > 0 ? [`Types and others: ${others.map(link).join(', ')}.`] : []),
    ];
  });
  const introduction =
    'Each export has a page of its own, made by TypeDoc from the published types. [Calls and options](calls.md) explains `generate` and `fit`, [Configs](../configs.md) lists every config key, and [Commands](commands.md) every flag.';
  return ['# API', introduction, ...sections].join('\n\n');
}

/** Writes the pages to `out`, and returns the manual's two pages about them. */
export async function apiReference(
  packages: string,
  out: string,
  base: string,
): Promise<{ api: string; calls: string }> {
  const entries = entriesIn(packages);
  const options: TypeDocOptions = {
    name: 'Langevin',
    entryPoints: [...entries.keys()],
    tsconfig: join(import.meta.dirname, 'tsconfig.typedoc.json'),
    titleLink: base,
    navigationLinks: {
      Manual: `${base}quick-start.html`,
      Configs: `${base}configs.html`,
      ...sourceLinks(repositoryPage()),
    },
    customCss: join(import.meta.dirname, 'typedoc-theme/style.css'),
    readme: 'none',
    excludeInternal: true,
    excludePrivate: true,
    excludeExternals: true,
    disableSources: true,
    skipErrorChecking: true,
    searchInComments: true,
    includeHierarchySummary: false,
    validation: { notExported: false },
    logLevel: 'Error',
  };
  const typedoc = await Application.bootstrap(options);
  expandZodTypes(typedoc);
  const project = await typedoc.convert();
  if (!project) throw new Error('TypeDoc could not read the packages.');
  for (const module of project.children ?? []) {
    module.name = entries.get(project.getSymbolIdFromReflection(module)?.fileName ?? '') ?? module.name;
    module.children?.forEach(explainSchemas);
  }
  const appearance = readFileSync(join(import.meta.dirname, 'typedoc-theme/appearance.js'), 'utf8');
  typedoc.renderer.hooks.on('head.end', () =>
    JSX.createElement('script', null, JSX.createElement(JSX.Raw, { html: appearance })),
  );
  typedoc.renderer.hooks.on('head.end', () => JSX.createElement('link', { rel: 'icon', href: 'data:,' }));
  let router: typeof typedoc.renderer.router;
  typedoc.renderer.on('endRender', () => {
    router = typedoc.renderer.router;
  });
  await typedoc.generateDocs(project, out);
  const urlOf = (symbol: DeclarationReflection): string => router?.getFullUrl(symbol) ?? '';
  return { api: indexOf(project, urlOf), calls: callReference(project, urlOf) };
}
