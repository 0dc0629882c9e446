// Reads TensorFlow's tables of ops and kernels through its C API. Field numbers are from op_def.proto and kernel_def.proto.
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { PACKAGE } from './built.js';

process.env.TF_CPP_MIN_LOG_LEVEL ??= '3';
const koffi = createRequire(join(import.meta.dirname, '../../packages/distributed/package.json'))('koffi');
const library = koffi.load(join(PACKAGE, 'deps/tensorflow/libtensorflow_cc.so.2'));
const buffer = koffi.struct({ data: 'void *', length: 'size_t' });

function call(name, ...words) {
  const types = words.map((word) => (typeof word === 'string' ? 'str' : 'void *'));
  return library.func(name, 'void *', types)(...words);
}

function bytesOf(pointer) {
  const { data, length } = koffi.decode(pointer, buffer);
  return Buffer.from(length > 0 ? koffi.decode(data, 'uint8_t', Number(length)) : []);
}

function varint(cursor) {
  let value = 0;
  for (let scale = 1; ; scale *= 128) {
    const byte = cursor.bytes[cursor.at++];
    value += (byte & 127) * scale;
    if (byte < 128) return value;
  }
}

/** The values of a protocol buffer's field, and within those of the next: numbers, or bytes. */
function field(bytes, number, ...inner) {
  const values = [];
  for (const cursor = { bytes, at: 0 }; cursor.at < bytes.length; ) {
    const tag = varint(cursor);
    let value = { 1: 8, 5: 4 }[tag & 7] ?? varint(cursor);
    if (tag & 7) {
      cursor.at += value;
      value = bytes.subarray(cursor.at - value, cursor.at);
    }
    if (tag >> 3 === number) values.push(value);
  }
  return inner.length > 0 ? values.flatMap((value) => field(value, ...inner)) : values;
}

const text = (bytes, number) => String(field(bytes, number)[0] ?? '');
const DEFINITIONS = new Map(field(bytesOf(call('TF_GetAllOpList')), 1).map((op) => [text(op, 1), op]));

/** An op's type attributes: those given, those that its inputs imply, and the defaults. */
export function typesOf(op, given, inputTypes) {
  const definition = DEFINITIONS.get(op);
  const types = {};
  for (const attribute of field(definition, 4))
    if (text(attribute, 2) === 'type')
      types[text(attribute, 1)] = given[text(attribute, 1)] ?? field(attribute, 3, 6)[0];
  let index = 0;
  for (const input of field(definition, 2)) {
    if (text(input, 4)) types[text(input, 4)] = inputTypes[index];
    index += text(input, 5) ? given[text(input, 5)] : 1;
  }
  return types;
}

/** Whether a kernel of `op` on that device takes these types. */
export function hasKernel(device, op, types) {
  const kernels = field(bytesOf(call('TF_GetRegisteredKernelsForOp', op, call('TF_NewStatus'))), 1);
  // The list of types is packed, and each is below 128, so one byte.
  const allows = (constraint) => field(constraint, 2, 1, 6)[0].includes(types[text(constraint, 1)]);
  return kernels.some((kernel) => text(kernel, 2) === device && field(kernel, 3).every(allows));
}
