import { InputError, suggest } from './errors.js';
import { ourNameFor } from './other-names.js';
import * as z from './zod.js';

export type Frozen<T> = T extends object ? { readonly [K in keyof T]: Frozen<T[K]> } : T;

/** An object schema that refuses unknown keys. */
export const section = <Shape extends z.core.$ZodShape>(shape: Shape): z.ZodObject<Shape> =>
  z.strictObject(shape);

/** Reports, from inside `superRefine`, that `key` cannot have its value. */
export function refuse(context: z.RefinementCtx, key: string, message: string): void {
  context.addIssue({ code: 'custom', path: key.split('.'), message });
}

/** Validates the options of a call and fills in defaults. `root` starts the paths in an error. */
export function parseOptions<Schema extends z.ZodType>(
  schema: Schema,
  input: unknown,
  root = '',
): z.output<Schema> {
  const result = schema.safeParse(input, { error: explain });
  if (result.success) return result.data;
  const faults = result.error.issues.map((issue) => describe(issue, input, root));
  throw new InputError([...new Set(faults)].join('\n'));
}

/** As `parseOptions`, for plain JSON, which comes back as a frozen copy. */
export function parseConfig<Schema extends z.ZodType>(
  schema: Schema,
  input: unknown,
  root = '',
): Frozen<z.output<Schema>> {
  return freeze(parseOptions(schema, input, root), root) as Frozen<z.output<Schema>>;
}

const TYPE_NAMES: Record<string, string> = {
  int: 'a whole number',
  array: 'a list',
  tuple: 'a list',
  object: 'a set of keys and values',
  boolean: 'true or false',
};

function explain(issue: z.core.$ZodRawIssue): string | undefined {
  switch (issue.code) {
    case 'invalid_type':
      return `expected ${TYPE_NAMES[issue.expected] ?? `a ${issue.expected}`}.`;
    case 'invalid_value':
      return `not a known value. ${suggest(String(issue.input), issue.values.map(String))}`;
    case 'unrecognized_keys': {
      const known = Object.keys((issue.inst as Partial<z.ZodObject> | undefined)?.shape ?? {});
      return issue.keys
        .map((key) => `unknown key "${key}". ${ourNameFor(key, known) ?? suggest(key, known)}`)
        .join(' And ');
    }
    case 'too_small':
      if (issue.origin === 'array') return `needs at least ${issue.minimum} entries.`;
      if (issue.origin === 'string') return 'must not be empty.';
      return `must be ${issue.inclusive ? 'at least' : 'above'} ${issue.minimum}.`;
    case 'too_big':
      if (issue.origin === 'array') return `takes at most ${issue.maximum} entries.`;
      return `must be ${issue.inclusive ? 'at most' : 'below'} ${issue.maximum}.`;
    case 'not_multiple_of':
      return `must be a multiple of ${issue.divisor}.`;
    default:
      return undefined;
  }
}

function describe(issue: z.core.$ZodIssue, input: unknown, root: string): string {
  let value = input;
  let path = root;
  for (const key of issue.path) {
    value = (value as Record<PropertyKey, unknown> | null | undefined)?.[key];
    path += typeof key === 'number' ? `[${key}]` : `${path && '.'}${String(key)}`;
  }
  path ||= 'The input';
  if (value === undefined && issue.code === 'invalid_type') return `${path} is missing: ${issue.message}`;
  if (value === undefined || issue.code === 'unrecognized_keys') return `${path}: ${issue.message}`;
  return `${path} is ${show(value)}: ${issue.message}`;
}

function show(value: unknown): string {
  let text: string;
  try {
    text = typeof value === 'object' || typeof value === 'string' ? JSON.stringify(value) : String(value);
  } catch {
    return 'a value that contains itself';
  }
  return text.length > 60 ? `${text.slice(0, 60)}…` : text;
}

const MAX_DEPTH = 64;

function freeze(value: unknown, root: string, depth = 0): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (depth > MAX_DEPTH)
    throw new InputError(
      `${root || 'The config'} contains itself, or nests deeper than ${MAX_DEPTH} levels.`,
    );
  const inner = (entry: unknown): unknown => freeze(entry, root, depth + 1);
  if (Array.isArray(value)) return Object.freeze(value.map(inner));
  const entries = Object.entries(value).filter(([, entry]) => entry !== undefined);
  return Object.freeze(Object.fromEntries(entries.map(([key, entry]) => [key, inner(entry)])));
}
