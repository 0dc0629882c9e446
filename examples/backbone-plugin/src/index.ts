import { layers, registerBackbone } from '@langevin/backbones';
import { activate } from '@langevin/backend';
import * as z from 'zod';

const schema = z.strictObject({ width: z.int().min(1).default(24), depth: z.int().min(1).default(4) });

// An editor now completes `backbone: { type: 'convnet', … }` in any model's config.
declare module '@langevin/backbones' {
  interface BackboneTypes {
    convnet: z.input<typeof schema>;
  }
}

/** Residual convolutions at the image's own size, each shifted by the time and the label. */
registerBackbone({
  type: 'convnet',
  schema,
  build({ width, depth }, { inputShape, outChannels, numLabels }, scope) {
    const embed = layers.conditioning(scope, { width: 2 * width, numLabels });
    const input = layers.conv(scope.child('input'), inputShape[2], width);
    const blocks = Array.from({ length: depth }, (_, index) => ({
      norm: layers.groupNorm(scope.child(index, 'norm'), width, { groups: 1, activation: 'silu' }),
      shift: layers.linear(scope.child(index, 'shift'), 2 * width, width),
      conv: layers.conv(scope.child(index, 'conv'), width, width),
    }));
    const output = layers.conv(scope.child('output'), width, outChannels);

    return (x, pass) => {
      const embedding = activate(embed(pass), 'silu');
      let h = input(x, pass);
      for (const { norm, shift, conv } of blocks)
        h = conv(norm(h, pass), pass, { shift: shift(embedding, pass), residual: h });
      return output(h, pass);
    };
  },
});
