// Every flag, and every config key with its values and its default.
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import * as z from 'zod';

type Schema = z.core.JSONSchema.JSONSchema;

interface Command {
  name(): string;
  commands: Command[];
  registeredArguments: { required: boolean }[];
  options: {
    long: string;
    flags: string;
    mandatory: boolean;
    argChoices?: string[];
    defaultValue?: unknown;
  }[];
}

const load = <Module>(root: string, path: string): Promise<Module> =>
  import(pathToFileURL(join(root, path)).href);

export async function flagLines(root: string): Promise<string[]> {
  const { createProgram } = await load<{ createProgram(): Command }>(root, 'apps/cli/dist/commands.js');
  return createProgram().commands.flatMap((command) => [
    `langevin ${command.name()}`,
    ...command.registeredArguments.map((_, index) => `langevin ${command.name()}(${index}) is required`),
    ...command.options.flatMap(({ long, flags, mandatory, argChoices, defaultValue }) => {
      const path = `langevin ${command.name()}.${long}`;
      const values = argChoices ?? [
        flags.includes('<') ? 'a value' : flags.includes('[') ? 'any' : 'a switch',
      ];
      return [
        ...values.map((value) => `${path}: ${value}`),
        ...(defaultValue === undefined ? [] : [`${path} = ${defaultValue}`]),
        ...(mandatory && defaultValue === undefined ? [`${path} is required`] : []),
      ];
    }),
  ]);
}

function keyLines(path: string, schema: Schema): string[] {
  const { anyOf = [], items, properties = {}, required = [], type } = schema;
  const values = schema.enum ?? (schema.const === undefined ? [type ?? []].flat() : [schema.const]);
  return [
    ...values.map((value) => `${path}: ${value}`),
    ...(schema.default === undefined ? [] : [`${path} = ${JSON.stringify(schema.default)}`]),
    ...required.map((key) => `${path}.${key} is required`),
    ...anyOf.flatMap((member) => keyLines(path, member)),
    ...(items ? keyLines(`${path}[]`, items as Schema) : []),
    ...Object.entries(properties).flatMap(([key, member]) => keyLines(`${path}.${key}`, member as Schema)),
  ];
}

export async function configLines(root: string): Promise<string[]> {
  const modules = ['packages/config/dist/index.js', 'apps/cli/dist/train/settings.js'];
  const exports = await Promise.all(modules.map((path) => load<Record<string, z.ZodType>>(root, path)));
  return exports
    .flatMap(Object.entries)
    .filter(([name]) => name.endsWith('Schema'))
    .flatMap(([name, schema]) =>
      keyLines(`key ${name.slice(0, -6)}`, z.toJSONSchema(schema, { io: 'input', unrepresentable: 'any' })),
    );
}
