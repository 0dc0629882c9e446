import { combine, expectShape } from '@langevin/backend';
import { InputError } from '@langevin/config';
import type { Tensor } from '@tensorflow/tfjs-core';

/** Past this cosine two samples are so nearly on one line that the arc between them is taken as straight. */
const PARALLEL = 0.9995;

/** The point a share of the way along the arc from each sample of `from` to its sample of `to`. */
export async function slerp(from: Tensor, to: Tensor, share: number | readonly number[]): Promise<Tensor> {
  expectShape('The second input of slerp', to, from.shape);
  const shares = typeof share === 'number' ? new Array<number>(from.shape[0]).fill(share) : share;
  if (shares?.length !== from.shape[0] || !shares.every(Number.isFinite))
    throw new InputError(
      `share must be a number, or an array with a number for each of the ${from.shape[0]} samples.`,
    );
  const [a, b] = await Promise.all([from.data(), to.data()]);
  const length = from.size / from.shape[0];
  const weights = Array.from(shares, (s, sample) => {
    let [ab, aa, bb] = [0, 0, 0];
    for (let index = sample * length; index < (sample + 1) * length; index++) {
      ab += a[index] * b[index];
      aa += a[index] ** 2;
      bb += b[index] ** 2;
    }
    const cosine = ab / Math.sqrt(aa * bb);
    if (!(Math.abs(cosine) < PARALLEL)) return [1 - s, s];
    const angle = Math.acos(cosine);
    return [1 - s, s].map((part) => Math.sin(part * angle) / Math.sin(angle));
  });
  return combine([weights.map(([first]) => first), from], [weights.map(([, second]) => second), to]);
}
