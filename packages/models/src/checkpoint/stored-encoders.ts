// What a checkpoint holds of a model's text encoders: their weights, or only where they are.
import { InputError, type ModelConfig, type TextEncoderConfig } from '@langevin/config';
import type { Conditions } from '../conditioners/conditions.js';
import type { TextCondition } from '../conditioners/text.js';
import { isAdapted } from '../conditioners/text-encoder.js';
import type { PartToStore } from './packed-part.js';

/** A text encoder of `@langevin/text`, and not one of the user's own, can be put in a checkpoint. */
interface Packable {
  pack?(): PartToStore;
  readonly hasOwnFiles?: boolean;
}

/** The name of the part that holds the encoder of a condition. */
export const encoderKey = (condition: string): string =>
  condition === 'sequence' ? 'textEncoder' : `textEncoder.${condition}`;

/**
 * A model id finds an encoder anywhere, but a path or a URL is private and does not.
 * A run stays where it is and saves often, so it holds only one that it has no other place for.
 */
function encoderToPack({ encoder, config, packed }: TextCondition, isRun: boolean): PartToStore | undefined {
  const own = encoder as Packable | undefined;
  // One that was quantised as it loaded is packed anew.
  if ((packed && !config.weights) || (isRun && own?.hasOwnFiles !== false) || config.revision) return packed;
  return own?.pack?.() ?? packed;
}

/** What a file for sharing says of its encoder. Of a folder it keeps the last name, which finds one beside the file. */
function sharedEncoder(encoder: TextEncoderConfig, isPacked: boolean): TextEncoderConfig {
  if (isPacked) return { ...encoder, name: 'in the checkpoint', subfolder: undefined };
  const isRemote = /^https?:\/\/|^\w[\w.-]*\/\w[\w.-]*$/i.test(encoder.name);
  return isRemote ? encoder : { ...encoder, name: encoder.name.split(/[\\/]/).findLast(Boolean) ?? '.' };
}

/** The config of the conditions as a checkpoint has it, and the encoders that go with it. */
export function storedEncoders(
  { config, texts }: Conditions,
  isRun: boolean,
): { conditions: ModelConfig['conditions']; packed: Record<string, PartToStore | undefined> } {
  if (texts.some(({ encoder }) => isAdapted(encoder)))
    throw new InputError(
      'A checkpoint has no place for a changed text encoder, so it would lose the LoRA adapters that are on it. Keep the LoRA file instead.',
    );
  const conditions = { ...config };
  const packed: Record<string, PartToStore | undefined> = {};
  for (const text of texts) {
    const part = encoderToPack(text, isRun);
    packed[encoderKey(text.name)] = part;
    const encoder = text.identified;
    conditions[text.name] = {
      ...config[text.name],
      encoder: part || !isRun ? sharedEncoder(encoder, part !== undefined) : encoder,
    };
  }
  return { conditions, packed };
}
