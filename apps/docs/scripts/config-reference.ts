// A table of keys for each config, from its schema.
import * as config from '@langevin/config';
import * as z from 'zod';
import { runSchema } from '../../cli/dist/train/settings.js';

type Schema = z.core.JSONSchema.JSONSchema;

const FAMILIES: Record<string, z.ZodType> = {
  'model: ddpm': config.ddpmSchema,
  'model: ddim': config.ddimSchema,
  'model: score': config.scoreSchema,
  'model: ldm': config.ldmSchema,
  'model: dit': config.ditSchema,
  'model: flow': config.flowSchema,
};

const PARTS: Record<string, z.ZodType> = {
  noiseSchedule: config.scheduleSchema,
  'backbone: unet': config.unetSchema,
  'backbone: dit': config.ditBackboneSchema,
  'backbone: mlp': config.mlpSchema,
  training: config.trainingSchema,
  'training, on the command line only': runSchema,
};

/** These have tables of their own, or are written by the program. */
const NOT_EXPANDED = ['noiseSchedule', 'backbone', 'diffusersScheduler'];

function typeOf(schema: Schema): string {
  const values = schema.enum ?? (schema.const === undefined ? undefined : [schema.const]);
  if (values) return values.map((value) => `\`${value}\``).join(', ');
  if (schema.anyOf) return schema.anyOf.map(typeOf).join(' or ');
  return schema.type === 'array' ? `list of ${typeOf(schema.items as Schema)}` : String(schema.type);
}

function rowsOf({ properties = {} }: Schema, prefix = ''): string[] {
  return Object.entries(properties as Record<string, Schema>).flatMap(([key, schema]) => {
    if (schema.properties && !NOT_EXPANDED.includes(key)) return rowsOf(schema, `${prefix}${key}.`);
    const usual =
      schema.default === undefined || schema.type === 'object' ? '' : `\`${JSON.stringify(schema.default)}\``;
    return `| \`${prefix}${key}\` | ${typeOf(schema)} | ${usual} | ${schema.description ?? ''} |`;
  });
}

const keysOf = (schema: z.ZodType): string[] => rowsOf(z.toJSONSchema(schema, { io: 'input' }));

const tableOf = (rows: string[]): string =>
  ['| key | type | default | meaning |', '|---|---|---|---|', ...rows].join('\n');

/** The table for a type such as `DDPMOptions`, if it is the input of an exported schema. */
export function keysOfType(name: string): string | undefined {
  const wanted = name
    .replace(/^Trainer/, 'Training')
    .replace(/Options$/, 'Schema')
    .toLowerCase();
  const [, schema] = Object.entries(config).find(([key]) => key.toLowerCase() === wanted) ?? [];
  return name.endsWith('Options') && schema instanceof z.ZodType ? tableOf(keysOf(schema)) : undefined;
}

export function configReference(): string {
  const shared = Object.values(FAMILIES)
    .map(keysOf)
    .reduce((common, rows) => common.filter((row) => rows.includes(row)));
  const tables = [
    `## model: every family\n\n${tableOf(shared)}`,
    ...Object.entries({ ...FAMILIES, ...PARTS }).map(([title, schema]) => {
      const rows = keysOf(schema).filter((row) => title in PARTS || !shared.includes(row));
      return `## ${title}\n\n${tableOf(rows)}`;
    }),
  ];
  const introduction =
    "Generated from the schemas, with the library's defaults. The command line [fits some of them to the data](../command-line.md#defaults).";
  return ['# Configs', introduction, ...tables].join('\n\n');
}
