// A table of flags for each command, from its definition.
import { createProgram } from '../../cli/dist/commands.js';

const asText = (text: string): string => text.replace(/[<|*_{]/g, (mark) => `&#${mark.charCodeAt(0)};`);

export function commandReference(): string {
  const sections = createProgram().commands.flatMap((command) => {
    const help = command.createHelp();
    const rows = [
      ...command.registeredArguments.map((each) => [
        each.name().toUpperCase(),
        help.argumentDescription(each),
      ]),
      ...command.options.map((each) => [
        each.flags,
        help.optionDescription(each) +
          (each.mandatory && each.defaultValue === undefined ? ' (required)' : ''),
      ]),
    ].map(([name, meaning]) => `| \`${name}\` | ${asText(meaning)} |`);
    const usage = [
      'langevin',
      command.name(),
      ...command.registeredArguments.map((each) => each.name().toUpperCase()),
    ];
    return [
      `## ${command.name()}`,
      `\`${usage.join(' ')}\`: ${asText(command.description())}.`,
      ...(rows.length > 0 ? [['| flag | meaning |', '|---|---|', ...rows].join('\n')] : []),
    ];
  });
  return ['# Commands', ...sections].join('\n\n');
}
