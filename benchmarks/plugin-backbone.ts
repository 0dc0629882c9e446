// A transformer with RMS norms and rotary embeddings, as a plugin's author would write it. It has our DiT's layers.
import { initializers, layers, registerBackbone, type Scope } from '@langevin/backbones';
import {
  activate,
  attention,
  gatedSum,
  type RotaryTable,
  rmsNorm,
  rotary,
  rotaryTable,
} from '@langevin/backend';
import * as tf from '@tensorflow/tfjs-core';
import * as z from 'zod';

/** Tokens are [batch, tokens, width], and a scale or a gate is [batch, width]. */
interface Ops {
  norm(x: tf.Tensor): tf.Tensor;
  rotate(x: tf.Tensor, table: RotaryTable, heads: number): tf.Tensor;
  gatedSum(x: tf.Tensor, gate: tf.Tensor, branch: tf.Tensor): tf.Tensor;
}

const OPS: Record<'tfjs' | 'langevin', Ops> = {
  tfjs: {
    norm: (x) => tf.mul(x, tf.rsqrt(tf.add(tf.mean(tf.square(x), -1, true), 1e-6))),
    rotate(x, table, heads) {
      const [a, b] = tf.split(tf.reshape(x, [...x.shape.slice(0, 2), heads, -1]), 2, -1);
      const [cos, sin] = [table.cos, table.sin].map((part) => tf.expandDims(part, 1));
      const turned = [tf.sub(tf.mul(a, cos), tf.mul(b, sin)), tf.add(tf.mul(a, sin), tf.mul(b, cos))];
      return tf.reshape(tf.concat(turned, -1), x.shape);
    },
    gatedSum: (x, gate, branch) => tf.add(x, tf.mul(tf.expandDims(gate, 1), branch)),
  },
  langevin: {
    norm: (x) => rmsNorm(x),
    rotate: (x, table, heads) => rotary(x, table, heads, { pairs: 'halves' }),
    gatedSum,
  },
};

const ZERO = { initializer: initializers.constant(0) };

registerBackbone({
  type: 'rotary-dit',
  schema: z.strictObject({
    ops: z.enum(['tfjs', 'langevin']),
    patchSize: z.int(),
    hiddenSize: z.int(),
    depth: z.int(),
    numHeads: z.int(),
  }),
  build(config, { inputShape, outChannels, numLabels }, scope) {
    const { patchSize, hiddenSize: width, numHeads: heads } = config;
    const ops = OPS[config.ops];
    const [rows, columns] = inputShape.map((side) => side / patchSize);
    const positions = Array.from({ length: rows * columns }, (_, token) => [
      Math.floor(token / columns),
      token % columns,
    ]);
    const modulated = (x: tf.Tensor, scale: tf.Tensor, shift: tf.Tensor): tf.Tensor =>
      tf.add(tf.mul(ops.norm(x), tf.add(1, tf.expandDims(scale, 1))), tf.expandDims(shift, 1));
    const blockLayers = (block: Scope) => ({
      embed: layers.conditioning(block, { width, numLabels, sinusoidWidth: 256 }),
      modulate: layers.linear(block.child('modulate'), width, 6 * width, ZERO),
      projections: ['query', 'key', 'value', 'out'].map((name) =>
        layers.linear(block.child(name), width, width),
      ),
      widen: layers.linear(block.child('widen'), width, 4 * width),
      narrow: layers.linear(block.child('narrow'), 4 * width, width),
    });

    const patchify = layers.conv(scope.child('patchify'), inputShape[2], width, {
      size: patchSize,
      stride: patchSize,
      padding: [0, 0],
    });
    const blocks = Array.from({ length: config.depth }, (_, index) => blockLayers(scope.child(index)));
    const modulateOutput = layers.linear(scope.child('modulate'), width, 2 * width, ZERO);
    const project = layers.linear(scope.child('project'), width, patchSize ** 2 * outChannels, ZERO);

    return (x, pass) => {
      const batch = x.shape[0];
      const table = rotaryTable(positions, { widths: [width / heads / 2, width / heads / 2] });
      const embeddings = blocks.map(({ embed }) => activate(embed(pass), 'silu'));
      let h = tf.reshape(patchify(x, pass), [batch, -1, width]);
      for (const [index, { modulate, projections, widen, narrow }] of blocks.entries()) {
        const [query, key, value, out] = projections;
        const [shift, scale, gate, mlpShift, mlpScale, mlpGate] = tf.split(
          modulate(embeddings[index], pass),
          6,
          1,
        );
        const normed = modulated(h, scale, shift);
        const [q, k] = [query, key].map((layer) => ops.rotate(layer(normed, pass), table, heads));
        h = ops.gatedSum(h, gate, out(attention(q, k, value(normed, pass), heads), pass));
        const hidden = activate(widen(modulated(h, mlpScale, mlpShift), pass), 'geluTanh');
        h = ops.gatedSum(h, mlpGate, narrow(hidden, pass));
      }
      const [shift, scale] = tf.split(modulateOutput(embeddings[0], pass), 2, 1);
      const patches = tf.reshape(project(modulated(h, scale, shift), pass), [
        batch * rows,
        columns,
        patchSize,
        -1,
      ]);
      return tf.reshape(tf.transpose(patches, [0, 2, 1, 3]), [batch, ...inputShape.slice(0, 2), outChannels]);
    };
  },
});
