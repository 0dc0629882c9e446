// The declaration of everything that each package exports, from its built types.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';

interface Manifest {
  name: string;
  exports: Record<string, { types: string }>;
}

function entriesIn(packages: string): { name: string; file: string }[] {
  return readdirSync(packages).flatMap((folder) => {
    const { name, exports } = JSON.parse(
      readFileSync(join(packages, folder, 'package.json'), 'utf8'),
    ) as Manifest;
    return Object.entries(exports)
      .filter(([path]) => !path.includes('internal'))
      .map(([path, { types }]) => ({ name: name + path.slice(1), file: join(packages, folder, types) }));
  });
}

/** An inferred type of this length, such as a schema's, tells a reader nothing. */
const LONGEST_CONSTANT = 400;

function declarationOf(node: ts.Declaration): string {
  const statement = ts.isVariableDeclaration(node) ? node.parent.parent : node;
  const text = statement.getSourceFile().text.slice(statement.getStart(undefined, true), statement.end);
  const shown =
    ts.isVariableDeclaration(node) && text.length > LONGEST_CONSTANT
      ? `${text.slice(0, text.indexOf(`const ${node.name.getText()}`))}const ${node.name.getText()};`
      : text;
  return shown
    .replace(/^ *(#private;|\/\*\* @internal.*\n.*(\n {8}.*|\n {4}}.*)*)\n/gm, '')
    .replace(/^(export )?(declare )?/gm, '');
}

export function apiReference(packages: string): string {
  const entries = entriesIn(packages);
  const program = ts.createProgram(
    entries.map(({ file }) => file),
    { module: ts.ModuleKind.NodeNext, types: [] },
  );
  const checker = program.getTypeChecker();
  const sections = entries.flatMap(({ name, file }) => {
    const module = checker.getSymbolAtLocation(program.getSourceFile(file) as ts.SourceFile) as ts.Symbol;
    const members = checker.getExportsOfModule(module).flatMap((symbol) => {
      const { declarations = [] } =
        symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
      const text = declarations
        .map((node) => (ts.isSourceFile(node) ? node.text.replace(/^import.*\n/gm, '') : declarationOf(node)))
        .join('\n');
      return [`### ${symbol.name}`, `\`\`\`typescript\n${text}\n\`\`\``];
    });
    return [`## ${name}`, ...members];
  });
  return [
    '# API',
    'Generated from the published types. [Configs](configs.md) lists the keys of each config type.',
    ...sections,
  ].join('\n\n');
}
