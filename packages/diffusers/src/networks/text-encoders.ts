// The encoders that a pipeline's text conditions name.
import { InputError } from '@langevin/config';
import type { Folder } from '@langevin/hub';
import type { readTextEncoder } from '@langevin/text';
import type { PipelineConditions } from '../pipelines/pipeline.js';

type Encoder = Awaited<ReturnType<typeof readTextEncoder>>;

/**
 * Lends `use` the conditions with each text encoder's width and source filled in, and the encoders by their condition.
 * `width` is what the network reads of them all.
 */
export async function withTextEncoders<T>(
  folder: Folder,
  { conditions, width }: { conditions: PipelineConditions; width?: number },
  options: Parameters<typeof readTextEncoder>[1],
  use: (conditions: PipelineConditions, encoders: ReadonlyMap<string, Encoder>) => T,
): Promise<T> {
  const encoders = new Map<string, Encoder>();
  const filled = { ...conditions };
  try {
    for (const [name, condition] of Object.entries(conditions)) {
      if (!condition.encoder) continue;
      // The tokenizers stay out of the bundles of apps that load no text model.
      const text = await import('@langevin/text');
      const { subfolder } = condition.encoder;
      const plain = await text.readTextEncoder(folder, { ...options, subfolder });
      const encoder = plain.clone(condition.encoder);
      plain.dispose();
      encoders.set(name, encoder);
      filled[name] = { ...condition, width: encoder.width, encoder: encoder.settings };
      const length = condition.pooled && conditions[condition.pooled].length;
      if (length && length !== encoder.pooledWidth)
        throw new InputError(
          `${folder.name}: the network reads a pooled text of ${length} values, but ${subfolder} gives ${encoder.pooledWidth ?? 'none'}.`,
        );
    }
    const widths = [...encoders.values()].map((encoder) => encoder.width);
    if (widths.reduce((sum, each) => sum + each, 0) !== (width ?? 0))
      throw new InputError(
        `${folder.name}: the text encoder's width is ${widths.join(' + ')}, but the network reads ${width}.`,
      );
    return use(filled, encoders);
  } finally {
    for (const encoder of encoders.values()) encoder.dispose();
  }
}
