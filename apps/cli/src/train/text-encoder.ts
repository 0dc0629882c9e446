// Where a run's text encoder comes from: `--text-encoder`, the config, or the model that it goes on from.
import { InputError, parseOptions, textEncoderSchema } from '@langevin/config';
import type { DiffusionModel, TextEncoder } from '@langevin/models';
import { downloading } from '../load-model.js';

/** The encoder of a model that is yet to be made. A config names one if it is the plan of an earlier run. */
export async function newTextEncoder(
  flag: string | undefined,
  named: unknown,
): Promise<TextEncoder | undefined> {
  if (typeof named === 'string')
    throw new InputError('model.textEncoder is what a run records. Name the encoder with --text-encoder.');
  const textEncoder = parseOptions(textEncoderSchema.optional(), named, 'model.textEncoder');
  const source = flag ?? textEncoder?.name;
  if (source === undefined) return undefined;
  const { loadTextEncoder } = await import('@langevin/text/node');
  const place = flag === undefined && { revision: textEncoder?.revision, subfolder: textEncoder?.subfolder };
  return downloading((watching) => loadTextEncoder(source, { ...place, ...watching }));
}

/** Gives a resumed model its encoder again. `flag` says where that is now. */
export async function reloadTextEncoder(model: DiffusionModel, flag: string | undefined): Promise<void> {
  if (!model.config.textEncoder) {
    if (flag === undefined) return;
    throw new InputError(
      'The model was trained without --text-encoder, and cannot gain one. Train a new run.',
    );
  }
  const { loadTextEncoderFor } = await import('@langevin/text/node');
  await downloading((watching) => loadTextEncoderFor(model, { source: flag, ...watching }));
}
