// Conditions that are plain numbers: vectors, sequences, classes, sizes and the scale of guidance.
import { sinusoid } from '@langevin/backbones';
import { conditionSchemas, InputError } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import type { Conditioner } from './conditioner.js';

export const vector: Conditioner<typeof conditionSchemas.vector> = {
  type: 'vector',
  schema: conditionSchemas.vector,
  build: ({ length }) => ({ takes: [length] }),
};

export const sequence: Conditioner<typeof conditionSchemas.sequence> = {
  type: 'sequence',
  schema: conditionSchemas.sequence,
  build: ({ width }) => ({ takes: [1, width] }),
};

/** A class beside the label, such as a style. Its number becomes a one-hot vector. */
export const oneHotClass: Conditioner<typeof conditionSchemas.class> = {
  type: 'class',
  schema: conditionSchemas.class,
  build: ({ numClasses }, { name }) => ({
    takes: [1],
    makes: [numClasses],
    encode: (numbers) => tf.cast(tf.equal(numbers, tf.range(0, numClasses)), 'float32'),
    checkValues(numbers) {
      const unknown = numbers.find((each) => !Number.isInteger(each) || each < 0 || each >= numClasses);
      if (unknown !== undefined)
        throw new InputError(
          `condition.${name} has ${unknown}, but its classes run from 0 to ${numClasses - 1}.`,
        );
    },
  }),
};

/** SDXL's six numbers (Podell et al. 2023): the original's size, the corner of its crop, and the size to draw. */
export const pictureSize: Conditioner<typeof conditionSchemas.size> = {
  type: 'size',
  schema: conditionSchemas.size,
  build: ({ width: each }, { name }) => ({
    takes: [6 * each],
    from: 'shape',
    prepare({ shape: [height, width] }, given) {
      const waves = (): tf.Tensor =>
        tf.reshape(sinusoid([height, width, 0, 0, height, width], each), [1, -1]);
      return given[name] ? {} : { positive: { [name]: tf.tidy(waves) } };
    },
  }),
};

/** For a network that was distilled with its guidance built in, and is told the scale (Luo et al. 2023). */
export const guidanceScale: Conditioner<typeof conditionSchemas.guidance> = {
  type: 'guidance',
  schema: conditionSchemas.guidance,
  build: ({ width }, { name }) => ({
    takes: [width],
    from: 'guidance',
    prepare: ({ guidance }, given) =>
      given[name]
        ? {}
        : {
            positive: {
              [name]: sinusoid([1000 * (guidance - 1)], width, { cosineFirst: false, frequencyShift: 1 }),
            },
          },
  }),
};
