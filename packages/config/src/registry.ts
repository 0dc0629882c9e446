import { InputError, suggest } from './errors.js';
import { type Frozen, parseConfig } from './parse.js';
import type * as z from './zod.js';

/** The config of a part: its `type`, and the keys of that type's schema. */
export interface PartConfig {
  readonly type: string;
  readonly [key: string]: unknown;
}

/** Checks the keys beside `type`, and fills in their defaults. `root` starts the paths in an error. */
export function parsePart<Schema extends z.ZodType>(
  schema: Schema,
  { type, ...rest }: { readonly type: string },
  root: string,
): Frozen<z.output<Schema>> & PartConfig {
  return Object.freeze({ type, ...(parseConfig(schema, rest, root) as object) }) as never;
}

/** The parts of one kind, such as backbones or samplers, by their `type`. */
export interface Registry<Part extends { readonly type: string }> {
  /** Adds a plugin's part. It replaces an earlier one of its type, as a hot reload needs, but never a built-in. */
  register(part: Part): void;
  /** Adds one of Langevin's own parts, unless another copy of the package has. */
  builtIn(part: Part): void;
  /** The part of this type. An unknown type is an error that suggests the nearest. */
  get(type: string): Part;
  types(): string[];
}

/** The registry of `kind`. There is one for the whole process, since a plugin may bring its own copy of a package. */
export function registry<Part extends { readonly type: string }>(kind: string): Registry<Part> {
  const shared = globalThis as Record<symbol, Map<string, Part> | undefined>;
  const key = Symbol.for(`langevin.${kind}s`);
  shared[key] ??= new Map();
  const parts = shared[key];
  const builtInTypes = new Set<string>();
  return {
    register(part) {
      if (typeof part?.type !== 'string' || part.type === '')
        throw new InputError(`A ${kind} needs a type, which is the name that configs know it by.`);
      if (builtInTypes.has(part.type))
        throw new InputError(
          `A ${kind} of type "${part.type}" is already registered, as a built-in. Choose another type.`,
        );
      parts.set(part.type, part);
    },
    builtIn(part) {
      builtInTypes.add(part.type);
      if (!parts.has(part.type)) parts.set(part.type, part);
    },
    get(type) {
      const part = parts.get(type);
      if (part) return part;
      throw new InputError(
        `Unknown ${kind} type ${JSON.stringify(type)}. ${suggest(String(type), [...parts.keys()])} If it is a plugin, load the plugin first.`,
      );
    },
    types: () => [...parts.keys()],
  };
}
