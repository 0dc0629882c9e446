// The part of zod's chained API that sampling uses, over zod/mini. A bundler cannot drop zod's own methods, which bring
// its JSON Schema writer and every string format: 19 kB gzipped. These schemas nest in zod's own, and those in these.
import * as z from 'zod/mini';

export type { core, input, output } from 'zod/mini';

type Any = z.core.$ZodType;
type Shape = z.core.$ZodShape;
type Message = string | z.core.$ZodUnionParams;
type Filled<T> = z.core.util.NoUndefined<T>;
type Mask<Keys> = { [Key in keyof Keys]?: true };

/** Any schema of zod 4, whichever of its APIs made it. */
export interface ZodType<Output = unknown, Input = unknown> extends z.core.$ZodType<Output, Input> {
  parse(input: unknown): z.output<this>;
  safeParse(
    input: unknown,
    options?: z.core.ParseContext<z.core.$ZodIssue>,
  ): z.core.util.SafeParseResult<z.output<this>>;
}

export interface RefinementCtx {
  addIssue(issue: { code: 'custom'; path?: PropertyKey[]; message: string }): void;
}

export type Chained<T extends Any> = T & Methods<T>;

export interface Methods<T extends Any> {
  optional(): Optional<T>;
  nullable(): Chained<z.ZodMiniNullable<T>>;
  readonly(): Chained<z.ZodMiniReadonly<T>>;
  default(value: Filled<z.output<T>>): Chained<z.ZodMiniDefault<T>>;
  /** A default that is itself parsed. */
  prefault(value: Filled<z.input<T>>): Chained<z.ZodMiniPrefault<T>>;
  transform<Output>(
    change: (value: z.output<T>, context: RefinementCtx) => Output,
  ): Chained<z.ZodMiniPipe<T, z.ZodMiniTransform<Output, z.output<T>>>>;
  pipe<Next extends Any>(next: Next): Chained<z.ZodMiniPipe<T, Next>>;
  describe(description: string): this;
  refine(holds: (value: z.output<T>) => unknown, message: string): this;
  superRefine(check: (value: z.output<T>, context: RefinementCtx) => void): this;
}

export interface Bounds {
  min(least: number, message?: string): this;
  max(most: number, message?: string): this;
}
export interface NumberMethods extends Bounds {
  gt(bound: number): this;
  lt(bound: number): this;
  positive(): this;
  multipleOf(factor: number, message?: string): this;
}
export interface ListMethods extends Bounds {
  length(length: number, message?: string): this;
}
export interface StringMethods extends Bounds {
  regex(pattern: RegExp): this;
}
export interface ObjectMethods<Keys extends Shape, Config extends z.core.$ZodObjectConfig> {
  pick<Chosen extends Mask<Keys>>(mask: Chosen): ZodObject<Pick<Keys, keyof Chosen & keyof Keys>, Config>;
  omit<Chosen extends Mask<Keys>>(mask: Chosen): ZodObject<Omit<Keys, keyof Chosen>, Config>;
  catchall<Rest extends Any>(rest: Rest): ZodObject<Keys, z.core.$catchall<Rest>>;
}

export type Optional<T extends Any> = Chained<z.ZodMiniOptional<T>>;
export type Custom<T> = Chained<z.ZodMiniCustom<T, T>>;
export type ZodNumber = Chained<z.ZodMiniNumber<number>> & NumberMethods;
export type ZodObject<
  Keys extends Shape = Shape,
  Config extends z.core.$ZodObjectConfig = z.core.$strict,
> = Chained<z.ZodMiniObject<Keys, Config>> & ObjectMethods<Keys, Config>;

// The interfaces above give each schema the methods that suit it, in their exact types. Here all schemas are alike.
type Self = z.ZodMiniObject;
const chained = <T>(schema: object): T => Object.assign(schema, METHODS) as T;
const checked = (schema: z.ZodMiniType, check: z.core.$ZodCheck<never>): unknown =>
  chained(schema.check(check as z.core.$ZodCheck<unknown>));
const isNumber = ({ def }: z.ZodMiniType): boolean => def.type === 'number';

const METHODS: Record<string, (this: Self, first: never, second: never) => unknown> = {
  optional() {
    return chained(z.optional(this));
  },
  nullable() {
    return chained(z.nullable(this));
  },
  readonly() {
    return chained(z.readonly(this));
  },
  default(value) {
    return chained(z._default(this, value));
  },
  prefault(value) {
    return chained(z.prefault(this, value));
  },
  transform(change: (value: unknown, context: RefinementCtx) => unknown) {
    const transform = z.transform((input, { issues }) =>
      change(input, { addIssue: (issue) => issues.push({ ...issue, input }) }),
    );
    return chained(z.pipe(this as Any, transform));
  },
  pipe(next) {
    return chained(z.pipe(this, next));
  },
  describe(description) {
    return chained(this.clone().register(z.globalRegistry, { description }));
  },
  refine(holds, message) {
    return checked(this, z.refine(holds, message));
  },
  superRefine(check) {
    return checked(this, z.superRefine(check));
  },
  min(least, message) {
    return checked(this, (isNumber(this) ? z.gte : z.minLength)(least, message));
  },
  max(most, message) {
    return checked(this, (isNumber(this) ? z.lte : z.maxLength)(most, message));
  },
  gt(bound) {
    return checked(this, z.gt(bound));
  },
  lt(bound) {
    return checked(this, z.lt(bound));
  },
  positive() {
    return checked(this, z.gt(0));
  },
  multipleOf(factor, message) {
    return checked(this, z.multipleOf(factor, message));
  },
  length(length, message) {
    return checked(this, z.length(length, message));
  },
  regex(pattern) {
    return checked(this, z.regex(pattern));
  },
  pick(mask) {
    return chained(z.pick(this, mask));
  },
  omit(mask) {
    return chained(z.omit(this, mask));
  },
  catchall(rest) {
    return chained(z.catchall(this, rest));
  },
};

export const unknown = (): Chained<z.ZodMiniUnknown> => chained(z.unknown());
export const boolean = (): Chained<z.ZodMiniBoolean<boolean>> => chained(z.boolean());
export const number = (): ZodNumber => chained(z.number());
export const int = (): ZodNumber => chained(z.int());
export const string = <T extends string = string>(): Chained<z.ZodMiniType<T, T>> & StringMethods =>
  chained(z.string());
export const literal = <const T extends z.core.util.Literal>(
  value: T | readonly T[],
): Chained<z.ZodMiniLiteral<T>> => chained(z.literal(value as T));
export const array = <T extends Any>(entry: T): Chained<z.ZodMiniArray<T>> & ListMethods =>
  chained(z.array(entry));
export const tuple = <const T extends readonly [Any, ...Any[]]>(
  entries: T,
): Chained<z.ZodMiniTuple<T, null>> => chained(z.tuple(entries));
export const union = <const T extends readonly Any[]>(
  options: T,
  message?: Message,
): Chained<z.ZodMiniUnion<T>> => chained(z.union(options, message));
export const record = <Key extends z.core.$ZodRecordKey, Value extends Any>(
  key: Key,
  value: Value,
  message?: z.core.$ZodRecordParams,
): Chained<z.ZodMiniRecord<Key, Value>> => chained(z.record(key, value, message));
export const object = <Keys extends Shape>(shape: Keys): ZodObject<Keys, z.core.$strip> =>
  chained(z.object(shape));
export const strictObject = <Keys extends Shape>(shape: Keys): ZodObject<Keys> =>
  chained(z.strictObject(shape));
export const looseObject = <Keys extends Shape>(shape: Keys): ZodObject<Keys, z.core.$loose> =>
  chained(z.looseObject(shape));
export const custom = <T>(holds?: (value: unknown) => unknown, message?: string): Custom<T> =>
  chained(z.custom(holds, message));

const oneOf = <const T extends readonly string[]>(
  values: T,
): Chained<z.ZodMiniEnum<z.core.util.ToEnum<T[number]>>> => chained(z.enum(values));
const instanceOf = <T>(type: abstract new (...values: never[]) => T): Custom<T> =>
  chained(z.instanceof(type as never));

export { instanceOf as instanceof, oneOf as enum };
