// A table of keys for each config, from its schema.
import * as config from '@langevin/config';
import * as z from 'zod';
import { runSchema } from '../../cli/dist/train/settings.js';

type Schema = z.core.JSONSchema.JSONSchema;

const titled = (kind: string, schemas: Record<string, z.core.$ZodType>): Record<string, z.core.$ZodType> =>
  Object.fromEntries(Object.entries(schemas).map(([type, schema]) => [`${kind}: ${type}`, schema]));

const SECTIONS: Record<string, z.core.$ZodType> = {
  model: config.modelSchema,
  ...titled('process', config.processSchemas),
  'codec: autoencoder': config.autoencoderCodecSchema,
  ...titled('condition', config.conditionSchemas),
  ...titled('backbone', {
    unet: config.unetSchema,
    dit: config.ditBackboneSchema,
    flux2: config.flux2Schema,
    'z-image': config.zImageSchema,
    mlp: config.mlpSchema,
  }),
  training: config.trainingSchema,
  'training, on the command line only': runSchema,
};

/** These have tables of their own, or are written by the program. */
const NOT_EXPANDED = ['noiseSchedule', 'process', 'codec', 'backbone', 'sampling', 'diffusersScheduler'];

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

const keysOf = (schema: z.core.$ZodType): string[] => rowsOf(z.toJSONSchema(schema, { io: 'input' }));

const tableOf = (rows: string[]): string =>
  ['| key | type | default | meaning |', '|---|---|---|---|', ...rows].join('\n');

/** The table for a type such as `UNetOptions`, if it is the input of an exported schema. */
export function keysOfType(name: string): string | undefined {
  const wanted = name
    .replace(/^Trainer/, 'Training')
    .replace(/^AnyModel/, 'Model')
    .replace(/Options$/, 'Schema')
    .toLowerCase();
  const [, schema] = Object.entries(config).find(([key]) => key.toLowerCase() === wanted) ?? [];
  return name.endsWith('Options') && schema instanceof z.core.$ZodType ? tableOf(keysOf(schema)) : undefined;
}

export function configReference(): string {
  const tables = Object.entries(SECTIONS).flatMap(([title, schema]) => {
    const rows = keysOf(schema);
    return rows.length > 0 ? [`## ${title}`, tableOf(rows)] : [];
  });
  const introduction =
    "Every key of a config, with the library's default. The command line and `recipe` [fit some of them to the data](defaults.md). `noiseSchedule` takes the keys of the `discrete` process.";
  return ['# Config keys', introduction, ...tables].join('\n\n');
}
