// All of a model's conditioners. No other code knows their names.

import { Conditioning, type ConditionTensors, type Pass, type Scope } from '@langevin/backbones';
import { combine, expectShape } from '@langevin/backend';
import {
  type ConditionConfig,
  conditionShapesOf,
  InputError,
  LABEL_DROPOUT,
  type ModelConfig,
  maskOf,
  type PartConfig,
  parsePart,
  rowShapesOf,
  suggest,
  type TextEncoderConfig,
} from '@langevin/config';
import { allFinite } from '@langevin/files';
import * as tf from '@tensorflow/tfjs-core';
import { expectBatch } from '../expect-batch.js';
import type { Module } from '../weights/module.js';
import { code } from './code.js';
import {
  type BuiltConditioner,
  type Conditioner,
  type ConditionerContext,
  type ConditionRequest,
  conditioners,
} from './conditioner.js';
import { image } from './image.js';
import { inpaintingMask } from './mask.js';
import { guidanceScale, oneHotClass, pictureSize, sequence, vector } from './numbers.js';
import { listOf, type PromptOptions, promptFields } from './prompts.js';
import { references } from './references.js';
import { pooled, TextCondition, text } from './text.js';
import { isSameEncoder, type TextEncoder } from './text-encoder.js';

for (const each of [
  image,
  vector,
  sequence,
  text,
  pooled,
  oneHotClass,
  pictureSize,
  guidanceScale,
  inpaintingMask,
  references,
  code,
])
  conditioners.builtIn(each as Conditioner);

/** What a dataset says of its conditions. */
export interface ConditionedData {
  readonly condition?: ConditionConfig;
  readonly textEncoder?: TextEncoderConfig;
}

/** The keys of a model's config that take the conditions of `data` as they are. */
export function conditionsFor({ condition, textEncoder }: ConditionedData): ConditionedData {
  return { ...(condition && { condition }), ...(textEncoder && { textEncoder }) };
}

type Entry = readonly [name: string, conditioner: BuiltConditioner];
type Shapes = Record<string, readonly number[]>;

/** The scale of guidance is a setting, and what a seed draws is no caller's concern. Both are zeros if left out. */
const isOptional = ({ from }: BuiltConditioner): boolean =>
  from === 'guidance' || from === 'seed' || from === 'references';

/** The latents of reference pictures, of which there may be any number. Guidance keeps them in both of its halves. */
const isReference = (name: string): boolean => /^references\.\d+$/.test(name);

const shapesOf = (entries: readonly Entry[]): Shapes =>
  Object.fromEntries(entries.map(([name, { takes }]) => [name, takes]));

/** Equal for equal conditions. A sequence may have any number of tokens. */
function described(shapes: Shapes): string {
  const names = Object.keys(shapes).sort();
  const sizes = names.map((name) => [
    name,
    shapes[name].length === 2 ? shapes[name].with(0, 1) : shapes[name],
  ]);
  return names.length > 0 ? JSON.stringify(conditionShapesOf(Object.fromEntries(sizes))) : 'none';
}

export class Conditions {
  /** Those that a text encoder makes. */
  readonly texts: readonly TextCondition[];
  readonly #entries: readonly Entry[];
  /** Those that must come with a sample. */
  readonly #ofSamples: readonly Entry[];
  readonly #parsed: Record<string, PartConfig> = {};
  readonly #model: ModelConfig;

  /** The conditioners declare their parameters in `scope`. */
  constructor(model: ModelConfig, context: Omit<ConditionerContext, 'name'>, scope: Scope) {
    // By name, since the order of a config's keys does not survive a checkpoint.
    this.#entries = Object.keys(model.conditions)
      .sort()
      .map((name) => {
        const given = model.conditions[name];
        if (given.type === undefined)
          throw new InputError(
            `model.conditions.${name} needs a type. Choose from: ${conditioners.types().join(', ')}.`,
          );
        const conditioner = conditioners.get(given.type);
        this.#parsed[name] = parsePart(conditioner.schema, given, `model.conditions.${name}`);
        return [
          name,
          conditioner.build(this.#parsed[name], { ...context, name }, scope.child('conditions', name)),
        ];
      });
    this.#ofSamples = this.#entries.filter(([, each]) => !isOptional(each));
    this.texts = this.#entries.flatMap(([, each]) => (each instanceof TextCondition ? each : []));
    for (const each of this.texts) each.all = this.texts;
    this.#model = model;
    this.#checkConfig();
  }

  /** With the defaults filled in, and each text encoder where it was last found. */
  get config(): ModelConfig['conditions'] {
    const texts = this.texts.map(({ name, config }) => [
      name,
      Object.freeze({ ...this.#parsed[name], encoder: config }),
    ]);
    return Object.freeze({ ...this.#parsed, ...Object.fromEntries(texts) });
  }

  /** Whether the model is told nothing of a sample besides its label. */
  get isEmpty(): boolean {
    return this.#ofSamples.length === 0;
  }

  /** Whether guidance has a condition to drop. The scale of guidance is never dropped. */
  get canBeDropped(): boolean {
    return !this.isEmpty || this.takes('seed');
  }

  get modules(): readonly Module[] {
    return this.#entries.flatMap(([, { modules = [] }]) => modules);
  }

  /** The sizes of the tensors that go with a sample, in the form of a dataset's `condition`. */
  get shapes(): ConditionConfig | undefined {
    const given = this.#ofSamples.filter(([, { from }]) => from !== 'mask');
    return given.length > 0 ? conditionShapesOf(shapesOf(given)) : undefined;
  }

  /** The shape of each tensor that a caller must give, since no request makes it. */
  get needed(): Readonly<Shapes> {
    return shapesOf(this.#entries.filter(([, { from }]) => !from));
  }

  /** Those of `needed` that are pictures. */
  get pictures(): Readonly<Shapes> {
    return Object.fromEntries(Object.entries(this.needed).filter(([, shape]) => shape.length === 3));
  }

  /** The sizes of the tensors that `encode` gives the network. */
  get encodedShapes(): ConditionConfig | undefined {
    const shapes = this.#entries.map(([name, { takes, makes = takes }]) => [name, makes]);
    return shapes.length > 0 ? conditionShapesOf(Object.fromEntries(shapes)) : undefined;
  }

  /** Whether a conditioner makes its tensor from this part of a request. */
  takes(source: NonNullable<BuiltConditioner['from']>): boolean {
    return this.#entries.some(([, { from }]) => from === source);
  }

  /** The shape of one row of each tensor that the network will get for a request, before any is made. */
  rowsFor(request: Parameters<NonNullable<BuiltConditioner['rowsFor']>>[0]): Shapes {
    const rows = this.#entries.map(([name, each]) => each.rowsFor?.(request) ?? { [name]: each.takes });
    return Object.assign({}, ...rows);
  }

  /** The shape to draw for a request that gives none. It refuses references that the model cannot take. */
  shapeFor(request: Pick<ConditionRequest, 'references'>): readonly number[] {
    if (request.references?.length && !this.takes('references'))
      throw new InputError(
        'The model takes no reference pictures. FLUX.2 klein does. To change a picture with this one, use `langevin edit` or imageToImage.',
      );
    const shapes = this.#entries.map(([, each]) => each.shapeFor?.(request));
    return shapes.find(Boolean) ?? this.#model.inputShape;
  }

  /** Makes zeros, in the chosen samples, of what a seed draws. An edit has no seed's draw, so training must see that too. */
  withoutDrawn(
    { labels, tensors, dropped }: Conditioning,
    isChosen: (sample: number) => boolean,
  ): Conditioning {
    const changed = this.#entries.flatMap(([name, { from }]) => {
      const tensor = from === 'seed' && tensors[name];
      if (!tensor) return [];
      const kept = Array.from({ length: tensor.shape[0] }, (_, sample) => Number(!isChosen(sample)));
      return [[name, combine([kept, tensor])]];
    });
    return new Conditioning(labels, { ...tensors, ...Object.fromEntries(changed) }, dropped);
  }

  /** Gives an encoder to each text condition that names it, or only to the one called `name`. It refuses any other. */
  useEncoder(encoder: TextEncoder, name?: string): void {
    const texts = this.texts.filter((each) => each.name === (name ?? each.name));
    if (texts.length === 0)
      throw new InputError('The model takes no prompts, since its config has no textEncoder.');
    const readers = texts.filter(({ identified }) => isSameEncoder(identified, encoder.config));
    if (readers.length === 0) (texts.find((each) => !each.encoder) ?? texts[0]).checkEncoder(encoder);
    for (const reader of readers) reader.use(encoder);
  }

  /** Refuses numbers that the condition `name` cannot take. They are on the host, as a dataset reads them. */
  checkValues(name: string, values: Float32Array): void {
    if (!allFinite(values)) throw new InputError(`condition.${name} is not all finite.`);
    this.#entries.find(([each]) => each === name)?.[1].checkValues?.(values);
  }

  /** Refuses tensors that are not the model's. Before `prepare`, those that a request makes may be absent. */
  check(
    tensors: ConditionTensors,
    { rows = null, isPrepared = true }: { rows?: number | null; isPrepared?: boolean } = {},
  ): void {
    const known = this.#entries.flatMap(([name, { takes, from }]) =>
      from === 'references'
        ? Object.keys(tensors).filter(isReference)
        : takes.length === 2
          ? [name, maskOf(name)]
          : name,
    );
    const unknown = Object.keys(tensors).find((name) => tensors[name] && !known.includes(name));
    if (unknown)
      throw new InputError(
        `condition.${unknown} was given, but the model takes none${known.length > 0 ? ` of that name. ${suggest(unknown, known)}` : ". Set it in the model's config."}`,
      );
    for (const [name, each] of this.#entries) {
      const { takes, from } = each;
      const [tensor, mask] = [tensors[name], takes.length === 2 ? tensors[maskOf(name)] : undefined];
      if (!tensor && !isOptional(each) && (isPrepared || !from))
        throw new InputError(`The model needs condition.${name}.`);
      expectBatch(`condition.${name}`, tensor, takes, rows);
      if (mask && !tensor) throw new InputError(`condition.${maskOf(name)} has no sequence to mask.`);
      if (mask && tensor)
        expectShape(`condition.${maskOf(name)}`, mask, tensor.shape.slice(0, 2), mask.dtype as 'float32');
    }
  }

  /** Refuses data whose conditions are not the model's. */
  checkData({ condition, textEncoder }: ConditionedData): void {
    const given = rowShapesOf(condition);
    const unmade = this.texts.find(({ name }) => name !== 'sequence' && !(name in given));
    if (unmade)
      throw new InputError(
        `Captions can train only one text condition, called "sequence", but the model has "${unmade.name}", as SDXL does. To train it, encode the texts yourself and give the data condition.${unmade.name}.`,
      );
    // A dataset names only the encoder of its `sequence`.
    for (const each of this.texts)
      each.checkCaptions(each.name in given, each.name === 'sequence' ? textEncoder : undefined);
    const undrawn = this.#entries.find(([name, { from }]) => from === 'seed' && !(name in given));
    if (undrawn)
      throw new InputError(
        `The data lacks condition.${undrawn[0]}. Give the model and the data to withPriors, from @langevin/photos.`,
      );
    const needed = shapesOf(
      this.#entries.filter((entry) => entry[0] in given || this.#ofSamples.includes(entry)),
    );
    if (described(needed) !== described(given))
      throw new InputError(
        `The data's condition is ${described(given)}, but the model's is ${described(needed)}. Give the model's config the data's, as \`condition\`.`,
      );
  }

  /**
   * `given` with the tensors that the conditioners make of a request, and the same with its negative prompts, unless
   * guidance is to drop the conditions. The caller owns both.
   */
  async prepare(
    given: Conditioning,
    options: PromptOptions &
      Partial<Omit<ConditionRequest, keyof PromptOptions | 'labels'>> & { isGuided?: boolean },
  ): Promise<{ positive: Conditioning; negative?: Conditioning }> {
    const { labelDropout, numClasses, cfgScale } = this.#model;
    const usualShape = this.shapeFor(options);
    const { isGuided, guidance = cfgScale, shape = usualShape } = options;
    const takesPrompts = this.takes('prompts');
    if (
      !takesPrompts &&
      Object.keys(promptFields).some((key) => (options[key as keyof PromptOptions] ?? false) !== false)
    )
      throw new InputError('The model takes no prompts, since it was trained without a text encoder.');
    const prompts = listOf(options.prompts);
    // The empty prompt stands in for a condition that was never dropped.
    const negativePrompts = listOf(
      takesPrompts && isGuided
        ? (options.negativePrompts ?? (labelDropout === 0 ? '' : undefined))
        : undefined,
    );
    const hasNegativePrompts = options.negativePrompts !== undefined;
    const request = {
      ...options,
      prompts,
      negativePrompts,
      hasNegativePrompts,
      guidance,
      shape,
      labels: given.labels,
    };
    // All start at once, so that every encoder's weights are from one moment.
    const results = await Promise.allSettled(
      this.#entries.map(async ([, each]) => each.prepare?.(request, given.tensors)),
    );
    const made = results.flatMap((result) => (result.status === 'fulfilled' && result.value) || []);
    try {
      for (const result of results) if (result.status === 'rejected') throw result.reason;
      for (const [name, tensor] of Object.entries(given.tensors))
        if (tensor) this.checkValues(name, await tensor.data<'float32'>());
      const half = (
        labels: Conditioning['labels'],
        texts: string[],
        layers: (ConditionTensors | undefined)[],
      ): Conditioning => {
        const tensors = Object.entries<tf.Tensor | undefined>(Object.assign({}, given.tensors, ...layers));
        const own = tensors.flatMap(([name, tensor]) => (tensor ? [[name, tf.clone(tensor)]] : []));
        // A model that was trained with its conditions dropped knows that, and not the empty prompt.
        const dropped =
          texts.length > 0 ? texts.map((each) => each === '' && labelDropout > 0) : given.dropped;
        return new Conditioning(labels, Object.fromEntries(own), dropped);
      };
      const positives = made.map(({ positive }) => positive);
      const negatives = made.map(({ negative }) => negative);
      const { labels } = given.drop(labelDropout > 0 ? numClasses : undefined);
      return {
        positive: half(given.labels, prompts, positives),
        negative: negatives.some(Boolean)
          ? half(labels, negativePrompts, [...positives, ...negatives])
          : undefined,
      };
    } finally {
      tf.dispose(made as tf.TensorContainer);
    }
  }

  /** The tensors as the network reads them. Where all samples are dropped, none need be given. Call it inside `tf.tidy`. */
  encode(pass: Pass): ConditionTensors {
    const { time, tensors = {}, dropped } = pass;
    if (this.#entries.length === 0) return {};
    const isBlank = dropped?.every(Boolean) && !Object.values(tensors).some(Boolean);
    if (!isBlank) this.check(tensors, { rows: time.length });
    const withheld = (tensor: tf.Tensor, none?: tf.Tensor): tf.Tensor => {
      if (!dropped?.includes(true)) return tensor;
      const kept = dropped.map((isDropped) => Number(!isDropped));
      return none ? combine([kept, tensor], [dropped.map(Number), none]) : combine([kept, tensor]);
    };
    const encoded = Object.fromEntries(Object.entries(tensors).filter(([name]) => isReference(name)));
    for (const [name, each] of this.#entries) {
      if (each.from === 'references') continue;
      const given = tensors[name] ?? tf.fill([time.length, ...each.takes], 0, 'float32');
      const made = each.encode?.(given, pass) ?? given;
      const makes = each.makes ?? each.takes;
      expectBatch(`What the conditioner of "${name}" encodes, by its \`makes\`,`, made, makes, time.length);
      encoded[name] = each.from === 'guidance' ? made : withheld(made, each.none?.(made, pass));
      if (made.rank !== 3) continue;
      const ones = tf.fill(made.shape.slice(0, 2), 1, 'float32');
      const mask = given.rank === 3 && given.shape[1] === made.shape[1] ? tensors[maskOf(name)] : undefined;
      encoded[maskOf(name)] = withheld(mask ? tf.cast(mask, 'float32') : ones, each.none && ones);
    }
    return encoded;
  }

  dispose(): void {
    for (const text of this.texts) text.dispose();
  }

  #checkConfig(): void {
    const { numClasses, labelDropout, cfgScale } = this.#model;
    for (const [name, { takes, makes = takes }] of this.#entries)
      if ((takes.length === 2 || makes.length === 2) && maskOf(name) in this.#parsed)
        throw new InputError(
          `model.conditions.${maskOf(name)} has the name of the mask of "${name}". Choose another.`,
        );
    const isUnconditional = numClasses === 0 && !this.canBeDropped;
    if (isUnconditional && labelDropout !== 0 && labelDropout !== LABEL_DROPOUT)
      throw new InputError(
        `model.labelDropout is ${labelDropout}: has no effect on an unconditional model. Remove it, or set numClasses.`,
      );
    if (
      cfgScale !== 1 &&
      !this.takes('prompts') &&
      !this.takes('guidance') &&
      (isUnconditional || labelDropout === 0)
    )
      throw new InputError(
        `model.cfgScale is ${cfgScale}: guidance needs numClasses and labelDropout above 0, or a condition in place of classes.`,
      );
  }
}
