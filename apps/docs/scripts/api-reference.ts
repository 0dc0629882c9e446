// TypeDoc's page for each export of each package, from the built types.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  Application,
  Comment,
  type DeclarationReflection,
  IntrinsicType,
  type ProjectReflection,
  ReflectionKind,
  type TypeDocOptions,
} from 'typedoc';
import { load as expandZodTypes } from 'typedoc-plugin-zod';
import { keysOfType } from './config-reference.js';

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

function firstSentence({ comment, signatures }: DeclarationReflection): string {
  const text = Comment.combineDisplayParts((comment ?? signatures?.[0].comment)?.summary).split('\n\n')[0];
  return text
    .replace(/\s+/g, ' ')
    .replace(/(?<=[a-z`)]{2}\.) [A-Z`].*/, '')
    .replaceAll('|', '\\|');
}

/** A table for each package, so that the manual's search finds every export. */
function indexOf(project: ProjectReflection, urlOf: (symbol: DeclarationReflection) => string): string {
  const sections = (project.children ?? []).flatMap(({ name, children = [] }) => [
    `## ${name}`,
    [
      '| export | what it is |',
      '|---|---|',
      ...children.map(
        (each) =>
          `| <a href="symbols/${urlOf(each)}" target="_self">${each.name}</a> | ${firstSentence(each)} |`,
      ),
    ].join('\n'),
  ]);
  const introduction =
    'Each export has a page of its own, made by TypeDoc from the published types. [Configs](configs.md) lists every config key, and [Commands](commands.md) every flag.';
  return ['# API', introduction, ...sections].join('\n\n');
}

/** Writes the pages to `out`, and returns the manual's index of them. */
export async function apiReference(packages: string, out: string, base: string): Promise<string> {
  const entries = entriesIn(packages);
  const options: TypeDocOptions = {
    name: 'Langevin',
    entryPoints: [...entries.keys()],
    tsconfig: join(import.meta.dirname, 'tsconfig.typedoc.json'),
    titleLink: base,
    navigationLinks: { Manual: `${base}quick-start.html`, Configs: `${base}reference/configs.html` },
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
  const urls = new Map<DeclarationReflection, string | undefined>();
  typedoc.renderer.on('endRender', () => {
    for (const symbol of project.children?.flatMap(({ children = [] }) => children) ?? [])
      urls.set(symbol, typedoc.renderer.router?.getFullUrl(symbol));
  });
  await typedoc.generateDocs(project, out);
  return indexOf(project, (symbol) => urls.get(symbol) ?? '');
}
