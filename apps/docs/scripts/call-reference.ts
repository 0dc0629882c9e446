// A section for each call that draws, edits or trains, with a table of its options, so that the manual's search finds them.
import {
  Comment,
  type DeclarationReflection,
  type ProjectReflection,
  ReflectionKind,
  type SomeType,
} from 'typedoc';

/** Their own methods are listed. */
const CLASSES = { DiffusionModel: 'model', DiffusionTrainer: 'trainer' };
/** Their long calls are listed, which are those that take a signal. */
const PACKAGES = ['@langevin/models', '@langevin/training'];
/** A call that shares this many options with one above it only names them. */
const SHARED_OPTIONS = 6;

export function summaryOf({ comment, signatures }: DeclarationReflection): string {
  return Comment.combineDisplayParts((comment ?? signatures?.[0].comment)?.summary);
}

const asCell = (text: string): string => text.replace(/\s+/g, ' ').replaceAll('|', '\\|');

function propertiesOf(type?: SomeType): DeclarationReflection[] {
  if (type?.type === 'union' || type?.type === 'intersection') return type.types.flatMap(propertiesOf);
  if (type?.type === 'reflection') return type.declaration.children ?? [];
  if (type?.type !== 'reference') return [];
  if (type.name === 'Omit' || type.name === 'Pick') {
    const [whole, keys] = type.typeArguments ?? [];
    return propertiesOf(whole).filter(
      ({ name }) => String(keys).includes(`"${name}"`) === (type.name === 'Pick'),
    );
  }
  if (type.name === 'Partial') return propertiesOf(type.typeArguments?.[0]);
  const target = type.reflection as DeclarationReflection | undefined;
  return target?.children ?? propertiesOf(target?.type);
}

/** A row for each option, by its name. */
function optionsOf({ signatures }: DeclarationReflection): Map<string, string> {
  const type = signatures?.[0].parameters?.find(({ name }) => name === 'options')?.type;
  const inOrder = propertiesOf(type).toSorted((a, b) => a.name.localeCompare(b.name));
  return new Map(
    inOrder.map((option) => [
      option.name,
      `| \`${option.name}\` | ${asCell(summaryOf(option))} | \`${asCell(String(option.type))}\` |`,
    ]),
  );
}

export function callReference(
  project: ProjectReflection,
  urlOf: (symbol: DeclarationReflection) => string,
): string {
  const symbols = (project.children ?? [])
    .filter(({ name }) => PACKAGES.includes(name))
    .flatMap(({ children = [] }) => children);
  const methods = Object.entries(CLASSES).flatMap(([name, receiver]) =>
    (symbols.find((symbol) => symbol.name === name)?.children ?? [])
      .filter((member) => member.kindOf(ReflectionKind.Method) && !member.inheritedFrom && summaryOf(member))
      .map((call) => ({ call, prefix: `${call.flags.isStatic ? name : receiver}.` })),
  );
  const functions = symbols
    .filter((symbol) => symbol.kindOf(ReflectionKind.Function) && optionsOf(symbol).has('signal'))
    .map((call) => ({ call, prefix: '' }));
  const tabled: { name: string; rows: string[] }[] = [];
  const sections = [...methods, ...functions].flatMap(({ call, prefix }) => {
    const options = [...optionsOf(call)];
    const sharedWith = (rows: string[]): string[] =>
      options.filter(([, row]) => rows.includes(row)).map(([name]) => name);
    const like = tabled.find(({ rows }) => sharedWith(rows).length >= SHARED_OPTIONS);
    const shared = sharedWith(like?.rows ?? []);
    const rows = options.filter(([name]) => !shared.includes(name)).map(([, row]) => row);
    tabled.push({ name: call.name, rows });
    const parameters = call.signatures?.[0].parameters?.map(({ name }) => name).join(', ');
    return [
      `## ${call.name}`,
      `<a href="symbols/${urlOf(call)}" target="_self">\`${prefix}${call.name}(${parameters ?? ''})\`</a>`,
      summaryOf(call),
      ...(rows.length > 0 ? [['| option | meaning | type |', '|---|---|---|', ...rows].join('\n')] : []),
      ...(like
        ? [
            `These options are [as above](#${like.name.toLowerCase()}): ${shared.map((name) => `\`${name}\``).join(', ')}.`,
          ]
        : []),
    ];
  });
  const introduction =
    'The calls that draw, edit and train, with their options. `new DiffusionTrainer` takes [the training config](../configs.md#training), and the [API](api.md) lists every export.';
  return ['# Calls and options', introduction, ...sections].join('\n\n');
}
