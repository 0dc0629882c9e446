// Every public export, spelt out to its leaves: one line for each member of each union of each key or argument.
// So an addition only adds lines, and a line that goes is a break.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';

interface Manifest {
  exports: Record<string, { types: string }>;
}

function entryPoints(packages: string): { name: string; file: string }[] {
  return readdirSync(packages).flatMap((folder) => {
    const { exports } = JSON.parse(readFileSync(join(packages, folder, 'package.json'), 'utf8')) as Manifest;
    return Object.entries(exports)
      .filter(([path]) => !path.includes('internal'))
      .map(([path, { types }]) => ({ name: folder + path.slice(1), file: join(packages, folder, types) }));
  });
}

const isForeign = (symbol: ts.Symbol | undefined): boolean =>
  symbol?.declarations?.every((node) => node.getSourceFile().fileName.includes('/node_modules/')) ?? false;

const isOwnInstance = (type: ts.Type): boolean => type.isClass() && !isForeign(type.symbol);

const isHidden = (symbol: ts.Symbol): boolean =>
  /^(#|__|prototype$)/.test(symbol.name) ||
  symbol.getJsDocTags().some(({ name }) => name === 'internal') ||
  (symbol.declarations ?? []).some(
    (node) => ts.getCombinedModifierFlags(node) & ts.ModifierFlags.NonPublicAccessibilityModifier,
  );

export function exportLines(root: string): string[] {
  const entries = entryPoints(join(root, 'packages'));
  const program = ts.createProgram(
    entries.map(({ file }) => file),
    { module: ts.ModuleKind.NodeNext, types: [], strict: true },
  );
  const checker = program.getTypeChecker();
  const exported = entries.flatMap(({ name, file }) => {
    const module = checker.getSymbolAtLocation(program.getSourceFile(file) as ts.SourceFile) as ts.Symbol;
    return checker.getExportsOfModule(module).map((symbol) => ({
      path: `${name} ${symbol.name}`,
      symbol: symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol,
    }));
  });
  const named = new Set(exported.map(({ symbol }) => symbol));
  const lines = new Set<string>();
  const classesShown = new Set(named);

  /** A deprecated alias is the same type under another name, so a use of the type is a use of each. */
  function namesOf(symbol: ts.Symbol): string[] {
    const aliases = [...named].filter(
      (each) =>
        each.flags & ts.SymbolFlags.TypeAlias &&
        checker.getDeclaredTypeOfSymbol(each) === checker.getDeclaredTypeOfSymbol(symbol),
    );
    return [symbol, ...aliases].map(({ name }) => name);
  }

  /** A class that is reached but not exported gets the lines that it would have if it were. */
  function showClass(symbol: ts.Symbol): void {
    if (classesShown.has(symbol)) return;
    classesShown.add(symbol);
    const file = symbol.declarations?.[0].getSourceFile().fileName ?? '';
    describe(
      `${/([^/]+)\/dist\//.exec(file)?.[1]} ${symbol.name}`,
      checker.getDeclaredTypeOfSymbol(symbol),
      [],
    );
  }

  function ancestorsOf(type: ts.Type): ts.Type[] {
    const declared = (type as ts.TypeReference).target ?? type;
    const bases = declared.isClassOrInterface() ? checker.getBaseTypes(declared) : [];
    return bases.flatMap((base) => [base, ...ancestorsOf(base)]);
  }

  function describeValue(path: string, type: ts.Type, isOptional: unknown, parents: ts.Type[]): void {
    if (!isOptional) lines.add(`${path} is required`);
    describe(path, type, parents);
    if (isOptional) lines.delete(`${path}: undefined`);
  }

  function describeMembers(path: string, type: ts.Type, parents: ts.Type[]): void {
    for (const signature of [...type.getCallSignatures(), ...type.getConstructSignatures()]) {
      for (const [index, parameter] of signature.parameters.entries()) {
        const node = parameter.valueDeclaration as ts.ParameterDeclaration;
        const isOptional = node.questionToken ?? node.dotDotDotToken;
        describeValue(`${path}(${index})`, checker.getTypeOfSymbol(parameter), isOptional, parents);
      }
      describe(`${path}()`, signature.getReturnType(), parents);
    }
    const bases = ancestorsOf(type);
    const shown = bases.find((base) => named.has(base.symbol) && base.symbol.flags & ts.SymbolFlags.Class);
    if (shown) lines.add(`${path}: a ${shown.symbol.name}`);
    for (const member of checker.getPropertiesOfType(type)) {
      const inherited = bases.flatMap((base) => base.getProperty(member.name) ?? []);
      const memberType = checker.getTypeOfSymbol(member);
      if ([member, ...inherited].some(isHidden)) continue;
      if (shown?.getProperty(member.name) && memberType.getCallSignatures().length > 0) continue;
      describeValue(`${path}.${member.name}`, memberType, member.flags & ts.SymbolFlags.Optional, parents);
    }
    for (const index of checker.getIndexInfosOfType(type)) describe(`${path}.*`, index.type, parents);
  }

  function describe(path: string, type: ts.Type, parents: ts.Type[]): void {
    const inside = [...parents, type];
    const leaf = (text: string): void => void lines.add(`${path}: ${text}`);
    const symbol = [type.symbol, type.aliasSymbol].find((each) => each && named.has(each));
    const hasOwnLines = symbol && symbol.flags & ts.SymbolFlags.Type && parents.length > 0;
    if (parents.includes(type)) leaf('itself');
    else if (type.isUnion()) for (const member of type.types) describe(path, member, inside);
    else if (type.isIntersection() && type.types.some(({ flags }) => flags & ts.TypeFlags.String))
      leaf('string');
    else if (!(type.flags & (ts.TypeFlags.Object | ts.TypeFlags.Intersection)))
      leaf(checker.typeToString(type));
    else if (hasOwnLines) namesOf(symbol).forEach(leaf);
    else if (parents.length > 0 && isOwnInstance(type)) {
      leaf(type.symbol.name);
      showClass(type.symbol);
    } else if (checker.isArrayType(type) || checker.isTupleType(type))
      for (const item of checker.getTypeArguments(type as ts.TypeReference))
        describe(`${path}[]`, item, inside);
    else if (isForeign(type.symbol) && !type.symbol.name.startsWith('__')) {
      leaf(type.symbol.name);
      const [result] = /^(Promise|AsyncGenerator)$/.test(type.symbol.name)
        ? checker.getTypeArguments(type as ts.TypeReference)
        : [];
      if (result) describe(`${path}<>`, result, inside);
    } else describeMembers(path, type, inside);
  }

  for (const { path, symbol } of exported) {
    lines.add(path);
    if (symbol.flags & ts.SymbolFlags.Type) describe(path, checker.getDeclaredTypeOfSymbol(symbol), []);
    if (symbol.flags & ts.SymbolFlags.Value)
      describe(
        symbol.flags & ts.SymbolFlags.Class ? `${path} class` : path,
        checker.getTypeOfSymbol(symbol),
        [],
      );
  }
  return [...lines];
}
