import { initializers, layers, Scope, Weights } from '@langevin/backbones';
import { randomKey, useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';

beforeAll(() => useBackend(wasm({ threads: 1 })));

const key = randomKey(0);
function declare(...names) {
  const scope = new Scope();
  return names.map((name, index) => scope.parameter(name, [2], initializers.constant(index)));
}

test('a pass gives the parameters of its network, or of another build of it, and no others', () => {
  const pass = Weights.random(declare('a', 'b'), key).pass({ time: [0] });
  expect(pass.weight(declare('a', 'b')[1]).arraySync()).toEqual([1, 1]);
  for (const stranger of [declare('c')[0], declare('a')[0], declare('b', 'a')[0], declare('a', 'c')[0]])
    expect(() => pass.weight(stranger)).toThrow(`"${stranger.name}" is not one of this network's`);
});

test('a name is given once', () => {
  expect(() => declare('a', 'a')).toThrow('"a" twice');
  expect(() => Weights.random([...declare('a'), ...declare('a')], key)).toThrow('two parameters called "a"');
});

test('an initializer must fill its parameter', () => {
  const short = new Scope().parameter('a', [3], () => new Float32Array(2));
  expect(() => Weights.random([short], key)).toThrow('"a" needs 3 values, but got 2');
});

test('each dropout of a pass, and each sample, has its own mask', () => {
  const pass = Weights.random(declare('a'), key).pass({ time: [0, 0] }, [randomKey(1), randomKey(2)]);
  const masks = [pass, pass, { ...pass }].flatMap((each) => each.dropout(tf.ones([2, 64]), 0.5).arraySync());
  expect(new Set(masks.map(String)).size).toBe(6);
});

test('an absurd network is refused with the limit', () => {
  const [scope, zero] = [new Scope(), initializers.constant(0)];
  expect(() => scope.parameter('wide', [1e5, 1e5], zero)).toThrow('1073741824 parameters');
  expect(() => {
    for (let layer = 0; layer < 1e9; layer++) scope.parameter(`${layer}`, [1], zero);
  }).toThrow('100000 parameter tensors');
});

test('a layer refuses an option that it does not have', () => {
  const scope = new Scope();
  expect(() => layers.conv(scope.child('wide'), 1, 1, { kernelSize: 5 })).toThrow('no option "kernelSize"');
  expect(() => layers.linear(scope.child('linear'), 1, 1, { bias: false })).toThrow('no option "bias"');
  const conv = layers.conv(scope.child('conv'), 1, 1);
  const pass = Weights.random(scope.parameters, key).pass({ time: [0] });
  expect(() => conv(tf.ones([1, 2, 2, 1]), pass, { stride: 2 })).toThrow('no option "stride"');
});
