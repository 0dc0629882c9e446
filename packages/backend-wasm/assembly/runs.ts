// Moving floats. These are loops because memory.copy and memory.fill are slow on shared memory.

import { Address, at } from './memory';
import { Loop, native } from './native';
import { add, read, splat, write, writeBelow } from './vector';

// @inline
export function copyRun(to: Address, source: Address, count: i32): void {
  let index = 0;
  for (; index + 4 <= count; index += 4) write(to, index, read(source, index));
  for (; index < count; index++) store<i32>(at(to, index), load<i32>(at(source, index)));
}

// @inline
export function fillRun(to: Address, value: v128, count: i32): void {
  let index = 0;
  for (; index + 4 <= count; index += 4) write(to, index, value);
  writeBelow(to, index, count, value);
}

// @inline
export function zeroRun(to: Address, count: i32): void {
  fillRun(to, splat(0), count);
}

// @inline
export function addRun(to: Address, source: Address, count: i32): void {
  for (let index = 0; index < count; index += 4) {
    writeBelow(to, index, count, add(read(to, index), read(source, index)));
  }
}

/** Copies whole cache lines, so `toStride` is a multiple of 16. What is read past the last column is never used. */
export function packRows(
  to: Address,
  toStride: i32,
  source: Address,
  stride: i32,
  rows: i32,
  columns: i32,
): void {
  if (native(Loop.PackRows, to, toStride, source, stride, rows, columns)) return;
  for (let column = 0; column < columns; column += 16) {
    for (let row = 0; row < rows; row++) {
      const line = at(source, row * stride + column);
      const target = at(to, row * toStride + column);
      v128.store(target, v128.load(line));
      v128.store(target, v128.load(line, 16), 16);
      v128.store(target, v128.load(line, 32), 32);
      v128.store(target, v128.load(line, 48), 48);
    }
  }
}

/** `rows` and `columns` are those of the source. */
export function transpose(
  to: Address,
  toStride: i32,
  source: Address,
  stride: i32,
  rows: i32,
  columns: i32,
): void {
  if (native(Loop.Transpose, to, toStride, source, stride, rows, columns)) return;
  const wholeRows = rows & ~3;
  const wholeColumns = columns & ~3;
  for (let row = 0; row < wholeRows; row += 4) {
    for (let column = 0; column < wholeColumns; column += 4) {
      const corner = at(source, row * stride + column);
      const r0 = read(corner, 0);
      const r1 = read(corner, stride);
      const r2 = read(corner, 2 * stride);
      const r3 = read(corner, 3 * stride);
      const low01 = v128.shuffle<f32>(r0, r1, 0, 4, 1, 5);
      const low23 = v128.shuffle<f32>(r2, r3, 0, 4, 1, 5);
      const high01 = v128.shuffle<f32>(r0, r1, 2, 6, 3, 7);
      const high23 = v128.shuffle<f32>(r2, r3, 2, 6, 3, 7);
      const target = at(to, column * toStride + row);
      write(target, 0, v128.shuffle<f64>(low01, low23, 0, 2));
      write(target, toStride, v128.shuffle<f64>(low01, low23, 1, 3));
      write(target, 2 * toStride, v128.shuffle<f64>(high01, high23, 0, 2));
      write(target, 3 * toStride, v128.shuffle<f64>(high01, high23, 1, 3));
    }
  }
  for (let row = wholeColumns === columns ? wholeRows : 0; row < rows; row++) {
    for (let column = row < wholeRows ? wholeColumns : 0; column < columns; column++) {
      store<f32>(at(to, column * toStride + row), load<f32>(at(source, row * stride + column)));
    }
  }
}
