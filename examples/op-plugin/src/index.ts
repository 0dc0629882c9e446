import { initializers, layers, registerBackbone } from '@langevin/backbones';
import * as z from 'zod';
import { snake } from './snake.js';

export { snake };

/** Two convolutions, with the op between them and a frequency to learn for each channel. */
registerBackbone({
  type: 'snakenet',
  schema: z.strictObject({ width: z.int().min(1).default(32) }),
  build({ width }, { inputShape, outChannels, numLabels }, scope) {
    const embed = layers.conditioning(scope, { width, numLabels });
    const input = layers.conv(scope.child('input'), inputShape[2], width);
    const frequency = scope.parameter('frequency', [width], initializers.constant(1));
    const output = layers.conv(scope.child('output'), width, outChannels);
    return (x, pass) => {
      const hidden = input(x, pass, { shift: embed(pass) });
      return output(snake({ x: hidden, a: pass.weight(frequency) }), pass);
    };
  },
});
