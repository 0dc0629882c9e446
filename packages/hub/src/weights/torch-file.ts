// A state_dict from torch.save: a pickle that describes each tensor as a view of a storage, and the storages' bytes.
import { InputError } from '@langevin/config';
import { type ByteSource, type Safetensors, type StoredTensor, sliceOf, storedTensor } from '@langevin/files';
import { Call, Global, PersistentId, quoted, readPickle } from './pickle.js';
import { bytesOf, type Fail, rangeOf, readZip, viewOf } from './zip.js';

const MAX_PICKLE_BYTES = 2 ** 24;
const MAX_RANK = 16;
const MAX_KEY_LENGTH = 1000;
const TENSOR = 'torch._utils._rebuild_tensor_v2';
/** For the number types that have no class of storage. */
const TYPED_TENSOR = 'torch._utils._rebuild_tensor_v3';
const UNTYPED_STORAGE = 'torch.storage.UntypedStorage';
const PARAMETER = 'torch._utils._rebuild_parameter';
/** The first value in the form before PyTorch 1.6, rounded as any number is. */
const LEGACY_MAGIC = Number(0x1950a86a20f9469cfc6cn);

/** Each number type's name in safetensors, which ends in its bits. */
const NUMBER_TYPES = new Map(
  Object.entries({
    DoubleStorage: 'F64',
    FloatStorage: 'F32',
    HalfStorage: 'F16',
    BFloat16Storage: 'BF16',
    float8_e4m3fn: 'F8_E4M3',
    float8_e5m2: 'F8_E5M2',
    LongStorage: 'I64',
    IntStorage: 'I32',
    ShortStorage: 'I16',
    CharStorage: 'I8',
    ByteStorage: 'U8',
    BoolStorage: 'U8',
  }).map(([name, type]) => [`torch.${name}`, type]),
);

/** The offset and the strides count values. */
interface View {
  readonly storage: string;
  readonly type: string;
  readonly width: number;
  readonly offset: number;
  readonly shape: readonly number[];
  readonly strides: readonly number[];
}

interface Contents {
  readonly views: ReadonlyMap<string, View>;
  storage(key: string): ByteSource | undefined;
}

const allows = (name: string): boolean =>
  [TENSOR, TYPED_TENSOR, UNTYPED_STORAGE, PARAMETER].includes(name) || NUMBER_TYPES.has(name);
const isSize = (value: unknown): value is number => Number.isSafeInteger(value) && (value as number) >= 0;
const isSizes = (value: unknown): value is number[] =>
  Array.isArray(value) && value.length <= MAX_RANK && value.every(isSize);
const isKey = (value: unknown): value is string =>
  typeof value === 'string' && value.length <= MAX_KEY_LENGTH;

function viewIn(value: unknown): View | undefined {
  const tensor = value instanceof Call && value.name === PARAMETER ? value.args[0] : value;
  if (!(tensor instanceof Call) || ![TENSOR, TYPED_TENSOR].includes(tensor.name)) return undefined;
  const [reference, offset, shape, strides, , , ...rest] = tensor.args;
  if (!(reference instanceof PersistentId) || !Array.isArray(reference.id)) return undefined;
  const [kind, storageClass, storage, , , slice] = reference.id;
  const [named, flags] = tensor.name === TYPED_TENSOR ? rest : [storageClass, ...rest];
  // Flags, such as a pending negation, and a slice of a storage would change the values.
  if (kind !== 'storage' || !(named instanceof Global) || !isKey(storage) || flags || slice) return undefined;
  const type = NUMBER_TYPES.get(named.name);
  return type && isSize(offset) && isSizes(shape) && isSizes(strides) && shape.length === strides.length
    ? { storage, type, width: Number(/\d+/.exec(type)) / 8, offset, shape, strides }
    : undefined;
}

function viewsIn(state: unknown, fail: Fail, isOutermost = true): Map<string, View> {
  if (!(state instanceof Map)) return fail('is not a state_dict: it has no names for its tensors.');
  // A textual inversion of AUTOMATIC1111's web UI keeps its tensors under this key, beside notes on its training.
  if (isOutermost && state.has('string_to_param')) return viewsIn(state.get('string_to_param'), fail, false);
  const views = new Map<string, View>();
  const refuse = (key: string): never =>
    fail(`holds ${quoted(key)}, which is not a plain tensor. Save the state_dict alone.`);
  // Beside the tensors, a plain value such as an epoch is a leftover key. A nested state_dict may be the one that is meant.
  for (const [key, value] of state) {
    if (!isKey(key)) return fail('is not a state_dict: one of its keys is not a name.');
    if (typeof value === 'object' && value !== null) views.set(key, viewIn(value) ?? refuse(key));
  }
  return views;
}

const BIG_ENDIAN = 'was saved on a big-endian machine.';

function readZipForm(source: ByteSource, fail: Fail): Contents {
  const files = readZip(source, fail);
  const index = [...files.keys()].find((name) => /^[^/]*\/data\.pkl$/.test(name)) ?? '';
  const root = index.slice(0, -'data.pkl'.length);
  const pickle = files.get(index)?.() ?? fail('is a zip, but not one from torch.save: it has no data.pkl.');
  if (pickle.length > MAX_PICKLE_BYTES) fail(`has a pickle over the limit of ${MAX_PICKLE_BYTES} bytes.`);
  if (files.get(`${root}byteorder`)?.().length === 'big'.length) fail(BIG_ENDIAN);
  return {
    views: viewsIn(readPickle(bytesOf(pickle), 0, allows, fail)[0], fail),
    storage: (key) => files.get(`${root}data/${key}`)?.(),
  };
}

/** Five pickles, and then each storage after its count of values. */
function readLegacyForm(source: ByteSource, fail: Fail): Contents {
  const start = source.subarray(0, Math.min(source.length, MAX_PICKLE_BYTES));
  let at = 0;
  const next = (): unknown => {
    const [value, end] = readPickle(start, at, allows, fail);
    at = end;
    return value;
  };
  if (next() !== LEGACY_MAGIC) fail('is a pickle, but not one from torch.save.');
  const [, system, state, keys] = [next(), next(), next(), next()];
  if (system instanceof Map && system.get('little_endian') === false) fail(BIG_ENDIAN);
  const views = viewsIn(state, fail);
  const widths = new Map([...views.values()].map(({ storage, width }) => [storage, width]));
  const storages = new Map<string, ByteSource>();
  for (const key of Array.isArray(keys) ? keys : []) {
    const width = widths.get(key) ?? fail('is damaged: it has a storage that no tensor uses.');
    const length = width * Number(viewOf(bytesOf(rangeOf(source, at, 8, fail))).getBigUint64(0, true));
    storages.set(key, rangeOf(source, at + 8, length, fail));
    at += 8 + length;
  }
  return { views, storage: (key) => storages.get(key) };
}

/** The bytes of a view in row-major order. `span` runs from its first value to its last. */
function gather(span: ByteSource, { shape, strides, width }: View, count: number): ByteSource {
  let step = 1;
  const isContiguous = shape.reduceRight((fits, size, axis) => {
    const fitsHere = size === 1 || strides[axis] === step;
    step *= size;
    return fits && fitsHere;
  }, true);
  if (isContiguous) return span;
  const [stored, values] = [bytesOf(span), new Uint8Array(count * width)];
  const position = shape.map(() => 0);
  for (let [index, from] = [0, 0]; index < count; index++) {
    for (let byte = 0; byte < width; byte++) values[index * width + byte] = stored[from * width + byte];
    for (let axis = shape.length - 1; axis >= 0; axis--) {
      from += strides[axis];
      if (++position[axis] < shape[axis]) break;
      from -= shape[axis] * strides[axis];
      position[axis] = 0;
    }
  }
  return values;
}

function tensorOf(key: string, view: View, storage: ByteSource, fail: Fail): StoredTensor {
  const { type, width, offset, shape, strides } = view;
  const count = shape.reduce((product, size) => product * size, 1);
  const span = count && shape.reduce((sum, size, axis) => sum + (size - 1) * strides[axis], 1);
  if (count > 0 && (offset + span) * width > storage.length)
    fail(`is damaged: tensor ${quoted(key)} does not fit in its storage.`);
  const source = (): ByteSource => {
    // Or else a few bytes could ask for any amount of memory.
    if (count > span) fail(`holds tensor ${quoted(key)} as a view that repeats values. Save it contiguous.`);
    return count ? gather(sliceOf(storage, offset * width, span * width), view, count) : new Uint8Array();
  };
  return storedTensor({ shape, type }, source, () =>
    fail(`holds tensor ${quoted(key)} as ${type}. Only floating-point tensors can be read.`),
  );
}

/** A safetensors file may start with any bytes, but its ninth is a brace. */
export function isTorchFile(source: ByteSource): boolean {
  const start = String.fromCharCode(...source.subarray(0, Math.min(source.length, 9)));
  return start[8] !== '{' && (start.startsWith('PK\x03\x04') || start[0] === '\x80');
}

/** Checks where every tensor lies, and reads each only when asked. */
export function readTorchFile(source: ByteSource, name: string): Safetensors {
  const fail: Fail = (fault) => {
    throw new InputError(`${name} ${fault}`);
  };
  const { views, storage } = (source.subarray(0, 1)[0] === 0x80 ? readLegacyForm : readZipForm)(source, fail);
  const tensors = new Map<string, StoredTensor>();
  for (const [key, view] of views) {
    const bytes =
      storage(view.storage) ?? fail(`is damaged: the storage of tensor ${quoted(key)} is missing.`);
    tensors.set(key, tensorOf(key, view, bytes, fail));
  }
  return { metadata: {}, tensors };
}
