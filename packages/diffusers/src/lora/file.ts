// Reads the LoRA files of peft, diffusers, kohya's scripts and LyCORIS. Their tensors stay in place, in PyTorch's layout.
import { bytesOf } from '@langevin/backend/internal';
import { InputError, warn } from '@langevin/config';
import type { ByteSource, StoredTensor } from '@langevin/files';
import { type Json, listed, type PlacedTensor, readWeightFile } from '@langevin/hub';
import { cut, sizeOf } from '../single-file/original-tensors.js';
import { CONFIG_FILE, CONFIG_KEY, parseLoraConfig, scaleRule } from './config.js';
import { PART_NAMES, type PartName, PEFT_PREFIX, splitPart } from './names.js';

export interface LoraFile {
  /** Stands for the file in errors. */
  name: string;
  source: ByteSource;
  /** peft's adapter_config.json, for a file whose header has none. */
  config?: Json;
  /** The part that the file adapts, if its folder says so. */
  part?: PartName;
}

export interface StoredAdapter {
  /** The layer, as the file names it. */
  layer: string;
  part?: PartName;
  /** The layer within its part. */
  path: string;
  /** The change of the weight is scale·up·down. LoHa has two such pairs, and multiplies their products entry by entry. */
  pairs: [down: PlacedTensor, up: PlacedTensor][];
  /** α/rank. */
  scale: number;
  /** The lengths that DoRA gives the changed weight, one for each output or for each input. */
  dora?: { magnitudes: PlacedTensor; axis: 'inputs' | 'outputs'; convention: 'peft' | 'kohya' };
}

/** The end of each tensor's name. peft may put the adapter's own name there too. */
const ROLES = {
  down: /(\.lora_A(\.\w+)?|[._]lora(_linear_layer)?\.down|\.lora_down)\.weight$/,
  up: /(\.lora_B(\.\w+)?|[._]lora(_linear_layer)?\.up|\.lora_up)\.weight$/,
  core: /\.lora_mid\.weight$/,
  alpha: /([._]lora(_linear_layer)?(\.down\.weight)?)?\.alpha$/,
  magnitudeVector: /\.lora_magnitude_vector(\.\w+){0,2}$/,
  doraScale: /\.dora_scale$/,
  down1: /\.hada_w1_b(\.\w+)?$/,
  up1: /\.hada_w1_a(\.\w+)?$/,
  core1: /\.hada_t1(\.\w+)?$/,
  down2: /\.hada_w2_b(\.\w+)?$/,
  up2: /\.hada_w2_a(\.\w+)?$/,
  core2: /\.hada_t2(\.\w+)?$/,
};
type Role = keyof typeof ROLES;
type LayerTensors = Partial<Record<Role, StoredTensor>>;

const OTHER_KINDS = {
  'LoKr adapters': /\.lokr_/,
  'OFT or BOFT adapters': /\.b?oft_/,
  'GLoRA adapters': /\.[ab][12]\.weight$/,
  'IA³ adapters': /\.(ia3_l|on_input)\b/,
  'AdaLoRA adapters': /\.lora_E\b/,
  'VeRA adapters': /\.vera_/,
  'adapters for a table of embeddings': /\.lora_embedding_/,
  'whole differences of weights, norms or biases': /\.(diff|diff_b|w_norm|b_norm|lora_B(\.\w+)?\.bias)$/,
};

/** Trainers put a LoRA's textual inversions in its file under this prefix. */
const BUNDLED_EMBEDDING = /^bundle_emb\./;
/** Trainers of FLUX that wrap its original layers with peft publish the file alone, with alpha equal to the rank. */
const NEEDS_NO_CONFIG = /\.(double|single)_blocks\./;

function byLayer(
  tensors: ReadonlyMap<string, StoredTensor>,
  name: string,
): [Map<string, LayerTensors>, string[]] {
  const keys = [...tensors.keys()];
  for (const [kind, pattern] of Object.entries(OTHER_KINDS)) {
    const key = keys.find((each) => pattern.test(each));
    if (key)
      throw new InputError(
        `${name} holds ${kind}, such as ${key}. Langevin reads LoRA, LoCon, DoRA and LoHa.`,
      );
  }
  const layers = new Map<string, LayerTensors>();
  const others: string[] = [];
  for (const [key, tensor] of tensors) {
    const role = (Object.keys(ROLES) as Role[]).find((each) => ROLES[each].test(key));
    const layer = role && key.replace(ROLES[role], '');
    if (!role || !layer) others.push(key);
    else if (layers.get(layer)?.[role])
      throw new InputError(`${name} holds several adapters for ${layer}. Save each in a file of its own.`);
    else layers.set(layer, { ...layers.get(layer), [role]: tensor });
  }
  return [layers, others];
}

/** Tucker's form splits `down` into a 1×1 convolution [q, inputs] and then a core [rank, q, ...taps]. This joins them. */
function withCore(down: StoredTensor, core: StoredTensor | undefined, where: string): PlacedTensor {
  if (!core) return down;
  const [[rank, middle, ...window], [rows, inputs]] = [core.shape, down.shape];
  if (rows !== middle || sizeOf(down.shape) !== rows * inputs)
    throw new InputError(
      `${where} has a Tucker core of [${core.shape.join(', ')}], which does not fit [${down.shape.join(', ')}].`,
    );
  const [shape, taps] = [[rank, inputs, ...window], sizeOf(window)];
  const joined = (): Float32Array => {
    const [kernels, mixing, values] = [core.read(), down.read(), new Float32Array(sizeOf(shape))];
    for (let row = 0; row < rank; row++)
      for (let q = 0; q < middle; q++)
        for (let input = 0; input < inputs; input++)
          for (let tap = 0; tap < taps; tap++)
            values[(row * inputs + input) * taps + tap] +=
              kernels[(row * middle + q) * taps + tap] * mixing[q * inputs + input];
    return values;
  };
  return { shape, stored: () => ({ shape, format: 'float32', bytes: bytesOf(joined()) }) };
}

/** Nothing, if the layer lacks a matrix or mixes the matrices of LoRA and LoHa. */
function pairsOf(tensors: LayerTensors, where: string): StoredAdapter['pairs'] | undefined {
  const { down, up, core, down1, up1, core1, down2, up2, core2 } = tensors;
  if (!(down1 ?? up1 ?? down2 ?? up2 ?? core1 ?? core2))
    return down && up && [[withCore(down, core, where), up]];
  if (!down1 || !up1 || !down2 || !up2 || down || up || core) return undefined;
  // Beside a core, LoHa keeps `up` as [rank, outputs].
  const upOf = (matrix: StoredTensor, itsCore?: StoredTensor): PlacedTensor =>
    cut(matrix, { transposed: itsCore !== undefined }, where);
  return [
    [withCore(down1, core1, where), upOf(up1, core1)],
    [withCore(down2, core2, where), upOf(up2, core2)],
  ];
}

/** LyCORIS shapes its magnitudes to multiply the weight. peft's are of the outputs, whatever their shape and name. */
function doraOf(
  { magnitudeVector, doraScale }: LayerTensors,
  outputs: number,
  hasPeftShapes: boolean,
): StoredAdapter['dora'] {
  const given = magnitudeVector ?? doraScale;
  if (!given) return undefined;
  const size = sizeOf(given.shape);
  const isColumn = size > 1 ? given.shape[0] === size : outputs === 1;
  return {
    magnitudes: { shape: [size], stored: given.stored },
    axis: magnitudeVector || hasPeftShapes || isColumn ? 'outputs' : 'inputs',
    convention: magnitudeVector ? 'peft' : 'kohya',
  };
}

export function readLoraFile({ name, source, config: beside, part: folderPart }: LoraFile): StoredAdapter[] {
  const { tensors, metadata } = readWeightFile(source, name);
  const [layers, others] = byLayer(tensors, name);
  if (layers.size === 0) {
    const hint = metadata.format === 'langevin' ? ' It is a checkpoint: convert it to lora first.' : '';
    throw new InputError(`${name} is not a LoRA file: it has no lora_A and lora_B tensors.${hint}`);
  }
  const unknown = others.filter((key) => !BUNDLED_EMBEDDING.test(key));
  if (unknown.length > 0)
    throw new InputError(`${name} holds tensors that are not LoRA's: ${listed(unknown)}.`);
  if (others.length > 0)
    warn(`${name} also holds textual inversions, which are passed over: ${listed(others)}.`);

  const pairs = new Map([...layers].map(([layer, own]) => [layer, pairsOf(own, `${layer} in ${name}`)]));
  const incomplete = [...pairs.keys()].filter((layer) => !pairs.get(layer));
  if (incomplete.length > 0) {
    const { down1, down2 } = layers.get(incomplete[0]) as LayerTensors;
    const lacking = (down1 ?? down2) ? "one of LoHa's four matrices" : 'lora_A or lora_B';
    throw new InputError(`${name} lacks ${lacking} for ${listed(incomplete)}.`);
  }

  const inHeader = metadata[CONFIG_KEY];
  const config = inHeader === undefined ? beside : parseLoraConfig(inHeader, `The ${CONFIG_KEY} of ${name}`);
  const needsConfig = [...layers].some(([layer, { alpha }]) => PEFT_PREFIX.test(layer) && !alpha);
  if (!config && needsConfig && ![...layers.keys()].some((layer) => NEEDS_NO_CONFIG.test(layer)))
    throw new InputError(
      `${name} is from peft, which keeps the adapters' strength in ${CONFIG_FILE}. Put that file beside it, or give its contents as { config }.`,
    );
  const rules = Object.fromEntries(PART_NAMES.map((part) => [part, scaleRule(config, part, name)]));
  const hasPeftShapes = [...layers.values()].some(({ doraScale }) => doraScale?.shape.length === 1);
  return [...layers].map(([layer, own]) => {
    const { part = folderPart, path } = splitPart(layer);
    const ownPairs = pairs.get(layer) as StoredAdapter['pairs'];
    const [[down, up]] = ownPairs;
    const scale = rules[part ?? 'network'](path, down.shape[0], own.alpha?.read()[0]);
    return { layer, part, path, pairs: ownPairs, scale, dora: doraOf(own, up.shape[0], hasPeftShapes) };
  });
}
