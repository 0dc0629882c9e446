// A LoRA file in kohya's layout with an adapter on every layer of a model's network.
import { normalValues, randomKey, splitKey } from '@langevin/backend';
import { writeSafetensors } from '@langevin/files';
import { torchShape } from '@langevin/hub';

/** `dora` is the axis of PyTorch's weight along which the magnitudes run. */
export function randomLora({ network }, { rank = 2, loha = false, dora = undefined, seed = 0 } = {}) {
  const entries = network.parameters
    .filter(({ isAdaptable }) => isAdaptable)
    .flatMap((weight) => {
      const layer = `lora_unet_${weight.name.replace('.weight', '').replaceAll('.', '_')}`;
      const shape = torchShape(weight);
      const [down, up] = [shape.with(0, rank), [shape[0], rank]];
      const shapes = loha
        ? { hada_w1_a: up, hada_w1_b: down, hada_w2_a: up, hada_w2_b: down }
        : { 'lora_down.weight': down, 'lora_up.weight': up };
      if (dora !== undefined) shapes.dora_scale = shape.map((size, axis) => (axis === dora ? size : 1));
      return Object.entries(shapes).map(([role, own]) => {
        const size = own.reduce((product, axis) => product * axis);
        const values = normalValues(splitKey(randomKey(seed), layer, role), size).map(
          (z) => (loha ? 0.3 : 0.1) * z + (role === 'dora_scale' ? 0.6 : 0),
        );
        return [`${layer}.${role}`, { shape: own, values }];
      });
    });
  return writeSafetensors(Object.fromEntries(entries), { dtype: 'float16' });
}

/** One of each way in which an adapter computes. LoHa's depends on its rank. */
export const lorasOfEachKind = (model) =>
  [{}, { dora: 0 }, { dora: 1 }, { loha: true }, { loha: true, rank: 16, dora: 0 }].map((kind, seed) => ({
    source: randomLora(model, { ...kind, seed }),
    scale: 0.3,
  }));
