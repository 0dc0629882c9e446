// A refusal for want of memory, in terms of the flags that the command takes.
import { InputError } from '@langevin/config';
import { advice, inWords, MemoryRefusal } from '@langevin/models/internal';
import type { Flags, SamplingFlags } from '../flags/table.js';
import { isTensorFile } from '../inputs/images.js';

/** `count` is how many results the command was to draw. Any other error comes back as it is. */
export function inTermsOfFlags(error: unknown, given: SamplingFlags, count: number): unknown {
  if (!(error instanceof MemoryRefusal)) return error;
  const flags: SamplingFlags & Partial<Flags<'sample'> & Flags<'inpaint'> & Flags<'interpolate'>> = given;
  const { shape, samples = 0, weights, float, backend, gpuBytes, other } = error.remedies;
  const { command, noise, refine, outpaint, image = flags.from } = flags;
  const takesSize = shape?.length === 3 && !noise && !refine && !outpaint && !(image && isTensorFile(image));
  // In an edit, --n counts the results for each image.
  const n = command === 'sample' ? !noise && samples : flags.n && Math.floor((samples * flags.n) / count);
  const smaller = shape?.slice(0, -1).reverse();
  return new InputError(
    error.fault +
      advice([
        takesSize
          ? `--size ${smaller?.join('x')}`
          : smaller && !refine && `pictures of ${smaller.join('×')} in all`,
        n && `--n ${n}`,
        weights && `--weights ${weights}`,
        float && 'without --weights',
        backend && `--backend ${backend}`,
        gpuBytes && `--backend webgpu or cuda on a GPU with ${inWords(gpuBytes)}`,
        other,
      ]),
  );
}
