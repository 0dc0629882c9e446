// The tiled matrix product behind convolution and linear layers.
import type * as tf from '@tensorflow/tfjs-core';
import { type Arguments, type Call, sizeOf } from '../call.js';
import { inRows, type Range, type Reach, type Reaches, reaching, through } from '../reach.js';
import { planForSamples, planForWeights, STEP, THIN_TILE } from './product-plan.js';
import { type Along, multiplyTiles, slotOf, TILE, tilesOf } from './tiles.js';
import { UNRAVEL } from './window.js';

/** An index of three digits, such as image, row and column. A lane counts through it, and so needs no division. */
export type Digits = [outer: number, middle: number, inner: number];

/** y(row, column) = Σₖ left(row, k)·right(k, column) + addends. */
export interface Product {
  shape: readonly number[];
  rows: Digits;
  depth: Digits;
  columns: number;
  /** The body of a WGSL function from the digits `row` and `k` to a quad, which runs along their inner digit. */
  left: { along: Along; quad: string };
  /** The same from `k` and `column`. */
  right: { along: Along; quad: string };
  /** What a range of each index reaches of the inputs. An input is under one of the three. */
  reach: Partial<Record<'rows' | 'depth' | 'columns', Reaches>>;
  /** One for each column, for each column of each outer row, and for each result. */
  addends?: { bias?: tf.TensorInfo; shift?: tf.TensorInfo; residual?: tf.TensorInfo };
}

const WITH_ADDENDS = /* wgsl */ `
  fn withAddends(sum: f32, outer: i32, column: i32, i: i32) -> f32 {
    var value = sum;
    if (p.hasBias != 0) { value += bias(column); }
    if (p.hasShift != 0) { value += shift(outer * p.columns + column); }
    if (p.hasResidual != 0) { value += residual(i); }
    return value;
  }`;

const ADVANCE = /* wgsl */ `
  fn advance(k: vec3i, by: vec3i) -> vec3i {
    var next = k + by;
    if (next.z >= p.depthPitch) { next += vec3i(0, 1, -p.depthPitch); }
    if (next.y >= p.depthMiddle) { next += vec3i(1, -p.depthMiddle, 0); }
    return next;
  }`;

/** In each step a lane loads two quads of each tile, at one k and at two sides that are 16 apart. */
const SHARES: Record<Along, { k: string; side: string }> = {
  depth: { k: '4 * (lane & 3)', side: 'lane >> 2' },
  side: { k: 'lane >> 2', side: '4 * (lane & 3)' },
};

function shaderOf({ left, right }: Product, isThin: boolean): string {
  const [height, perLane] = isThin ? [THIN_TILE, 1] : [TILE, 4];
  const loadLeft = (n: number): string => /* wgsl */ `{
    var quad = vec4f();
    if (start + leftK < end && row${n}.x < p.rowsOuter) { quad = left(row${n}, leftDigits); }
    leftTile${slotOf(left.along, 'leftK', `(leftSide + ${16 * n})`)} = quad;
  }`;
  const loadRight = (n: number): string => /* wgsl */ `{
    let column = firstColumn + rightSide + ${16 * n};
    var quad = vec4f();
    if (start + rightK < end && rightDigits.z < p.depthInner && column < p.columns) { quad = right(rightDigits, column); }
    rightTile${slotOf(right.along, 'rightK', `(rightSide + ${16 * n})`)} = quad;
  }`;
  return /* wgsl */ `
    let part = group / p.tiles;
    let firstRow = group % p.tiles / p.columnTiles * ${height};
    let firstColumn = (p.firstTile + group % p.columnTiles) * TILE;
    let ownRow = firstRow + ${perLane} * (lane >> 3);
    let ownColumn = firstColumn + 4 * (lane & 7);
    let isInside = ownRow < p.rows && ownColumn < p.columns;
    let first = p.firstDepth + part * p.partDepth;
    let last = min(first + p.partDepth, p.endDepth);

    let leftK = ${SHARES[left.along].k};
    let leftSide = ${SHARES[left.along].side};
    let rightK = ${SHARES[right.along].k};
    let rightSide = ${SHARES[right.along].side};
    let row0 = unravel(firstRow + leftSide, p.rowsMiddle, p.rowsPitch);
    let row1 = unravel(firstRow + leftSide + 16, p.rowsMiddle, p.rowsPitch);
    let stepDigits = unravel(STEP, p.depthMiddle, p.depthPitch);
    var leftDigits = unravel(first + leftK, p.depthMiddle, p.depthPitch);
    var rightDigits = unravel(first + rightK, p.depthMiddle, p.depthPitch);

    var totals = mat4x4f();
    for (var slice = first; slice < last; slice += p.sliceDepth) {
      let end = min(slice + p.sliceDepth, last);
      var sums = mat4x4f();
      for (var start = slice; start < end; start += STEP) {
        ${isThin ? `if (leftSide < ${height}) ${loadLeft(0)}` : loadLeft(0) + loadLeft(1)}
        ${loadRight(0)}${loadRight(1)}
        leftDigits = advance(leftDigits, stepDigits);
        rightDigits = advance(rightDigits, stepDigits);
        workgroupBarrier();
        if (isInside) { ${multiplyTiles('sums', 'STEP', { left: left.along, right: right.along, isThin })} }
        workgroupBarrier();
      }
      totals += sums;
    }

    for (var m = 0; m < min(${perLane}, p.rows - ownRow); m++) {
      let row = unravel(ownRow + m, p.rowsMiddle, p.rowsPitch);
      if (row.z >= p.rowsInner) { break; }
      let origin = ((row.x * p.rowsMiddle + row.y) * p.rowsInner + row.z) * p.columns;
      for (var n = 0; n < min(4, p.columns - ownColumn); n++) {
        let i = origin + ownColumn + n;
        y[part * p.size + i] = withAddends(totals[m][n], row.x, ownColumn + n, i);
      }
    }`;
}

function argumentsOf({
  bias,
  shift,
  residual,
}: Product['addends'] = {}): Pick<Arguments, 'inputs' | 'sizes'> {
  return {
    inputs: { bias: bias ?? null, shift: shift ?? null, residual: residual ?? null },
    sizes: { hasBias: Number(!!bias), hasShift: Number(!!shift), hasResidual: Number(!!residual) },
  };
}

function addSlices(
  call: Call,
  { shape, rows, columns, addends }: Product,
  slices: tf.TensorInfo,
): tf.TensorInfo {
  const { inputs, sizes } = argumentsOf(addends);
  return call.map(
    shape,
    {
      inputs: { ...inputs, slices },
      sizes: { ...sizes, columns, parts: slices.shape[0], outerSize: rows[1] * rows[2] * columns },
      library: WITH_ADDENDS,
    },
    /* wgsl */ `
    var total = 0.0;
    for (var part = 0; part < p.parts; part++) { total += slices(part * p.indices + i); }
    y[i] = withAddends(total, i / p.outerSize, i % p.columns, i);`,
  );
}

/** An index whose inner digit is padded to `pitch`: its count, and the way back to the plain index. */
function padded([outer, middle, inner]: Digits, pitch: number): { count: number; toPlain: Reach } {
  const plain = (index: number): number =>
    Math.min(outer * middle * inner, Math.floor(index / pitch) * inner + Math.min(inner, index % pitch));
  return { count: outer * middle * pitch, toPlain: (first, end) => [plain(first), plain(end)] };
}

/** The digit that the left's quads run along is padded, so that no quad straddles two taps. */
const pitchOf = ({ left }: Product, [, , inner]: Digits, along: Along): number =>
  along === left.along ? 4 * Math.ceil(inner / 4) : inner;

/** The product with only a range of the padded k in its sum. */
function multiplyRange(
  call: Call,
  product: Product,
  args: Omit<Arguments, 'outputs'>,
  [firstDepth, endDepth]: Range,
): tf.TensorInfo {
  const { shape, columns, left, right, reach } = product;
  const size = sizeOf({ shape });
  const [rowsOuter, rowsMiddle, rowsInner] = product.rows;
  const [, depthMiddle, depthInner] = product.depth;
  const [rowsPitch, depthPitch] = [
    pitchOf(product, product.rows, 'side'),
    pitchOf(product, product.depth, 'depth'),
  ];
  const { count: rows, toPlain: toRows } = padded(product.rows, rowsPitch);
  const depth = endDepth - firstDepth;
  const plan = (left.along === 'depth' ? planForSamples : planForWeights)({ rows, columns, depth });
  const { sliceDepth, isThin } = plan;
  const slices = Math.ceil(depth / sliceDepth);
  const height = isThin ? THIN_TILE : TILE;
  const isSplit =
    plan.isSplit &&
    slices * size <= call.backend.pool.pageSize &&
    Object.keys(reach.rows ?? {}).every(
      (name) => sizeOf(args.inputs?.[name] ?? product) <= call.backend.pool.pageSize,
    );
  const parts = isSplit ? slices : 1;
  const y = call.allocate(isSplit ? [parts, size] : shape);
  const addends = argumentsOf(isSplit ? {} : product.addends);
  const byRows = through(toRows, { ...reach.rows, ...reaching(['y', 'residual'], inRows(1, columns)) });
  const byTiles = through(inRows(1, TILE), reach.columns);
  const byDepth = through(() => padded(product.depth, depthPitch).toPlain(firstDepth, endDepth), reach.depth);
  for (const [firstTile, endTile] of call.runsOf(Math.ceil(columns / TILE), args, byTiles)) {
    const columnTiles = endTile - firstTile;
    const tiles = Math.ceil(rows / height) * columnTiles;
    call.eachGroup(
      parts * tiles,
      {
        ...args,
        label: 'product',
        flops: 2 * rows * Math.min(columns, columnTiles * TILE) * depth,
        inputs: { ...args.inputs, ...addends.inputs },
        outputs: { y },
        reach: {
          ...(isSplit ? {} : through(inRows(columnTiles, height), byRows)),
          ...through(() => [firstTile, endTile], byTiles),
          ...byDepth,
        },
        sizes: {
          ...args.sizes,
          ...addends.sizes,
          ...{ rows, rowsOuter, rowsMiddle, rowsInner, rowsPitch, depthMiddle, depthInner, depthPitch },
          ...{ columns, size, tiles, columnTiles, firstTile, firstDepth, endDepth },
          partDepth: isSplit ? sliceDepth : depth,
          // A workgroup that takes several slices counts through k in whole steps.
          sliceDepth: STEP * Math.ceil(sliceDepth / STEP),
        },
        library: /* wgsl */ `${args.library ?? ''}${UNRAVEL}${ADVANCE}${WITH_ADDENDS}${tilesOf(STEP)}
          fn left(row: vec3i, k: vec3i) -> vec4f { ${left.quad} }
          fn right(k: vec3i, column: i32) -> vec4f { ${right.quad} }`,
      },
      shaderOf(product, isThin),
    );
  }
  return isSplit ? addSlices(call, product, y) : y;
}

export function multiply(call: Call, product: Product, args: Omit<Arguments, 'outputs'>): tf.TensorInfo {
  if (sizeOf(product) === 0) return call.allocate(product.shape);
  const { count, toPlain } = padded(product.depth, pitchOf(product, product.depth, 'depth'));
  const bySteps = through(inRows(1, STEP), through(toPlain, product.reach.depth));
  let y: tf.TensorInfo | undefined;
  // Where an input is cut along the sum, each run adds to the result of those before it.
  for (const [first, end] of call.runsOf(Math.ceil(count / STEP), args, bySteps)) {
    const before = y;
    const rest = before ? { ...product, addends: { residual: before } } : product;
    y = multiplyRange(call, rest, args, [first * STEP, Math.min(count, end * STEP)]);
    if (before) call.free(before);
  }
  return y as tf.TensorInfo;
}
