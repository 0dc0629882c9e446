// A model's adapters as a file in peft's layout.
import { adapterParameters, layerOf } from '@langevin/backbones';
import { InputError, parseOptions } from '@langevin/config';
import { allFinite, type HostTensor, writeSafetensors } from '@langevin/files';
import { listed, reorder, torchShape } from '@langevin/hub';
import { type DiffusionModel, expectModel } from '@langevin/models';
import { type ExportOptions, enlarged, exportSchema } from '../export/to-diffusers.js';
import { FLUX2_RULES, networkRules, Z_IMAGE_RULES } from '../single-file/original-names.js';
import { CONFIG_KEY } from './config.js';
import { partsOf, type Target, targetsOf } from './targets.js';

/** The prefix under which diffusers' pipeline looks for the network's adapters. */
function networkPrefix({ network }: DiffusionModel): string {
  const rules = networkRules(network.parameters.map(({ name }) => name));
  return [FLUX2_RULES, Z_IMAGE_RULES].includes(rules) ? 'transformer' : 'unet';
}

/** peft's config for a part, with alpha = rank for every layer. */
function peftConfig(part: string, ranks: ReadonlyMap<string, number>): object {
  const [rank] = ranks.values();
  const others = Object.fromEntries([...ranks].filter(([, each]) => each !== rank));
  return {
    [`${part}.r`]: rank,
    [`${part}.lora_alpha`]: rank,
    [`${part}.rank_pattern`]: others,
    [`${part}.alpha_pattern`]: others,
    [`${part}.target_modules`]: [...ranks.keys()],
  };
}

/** The adapters of one part's weights under peft's names, and their config. */
async function partTensors(
  part: string,
  weights: readonly Target[],
): Promise<[Record<string, HostTensor>, object]> {
  if (!weights[0]?.module.hasAdapters) return [{}, {}];
  const { samplingWeights } = weights[0].module;
  const flat = await samplingWeights.flat.data<'float32'>();
  if (!allFinite(flat)) throw new InputError('The adapters are not all finite, so they were not exported.');
  const offsets = new Map(samplingWeights.parameters.map(({ name, offset }) => [name, offset]));
  const tensors: Record<string, HostTensor> = {};
  const ranks = new Map<string, number>();
  for (const { ours, theirs } of weights) {
    const adapter = samplingWeights.layout.adapters.get(ours.name);
    if (!adapter) continue;
    // transformers keeps the layers of a CLIP with a projection one level down.
    const inner = part === 'text_encoder_2' && ours.name.startsWith('encoder.') ? 'text_model.' : '';
    ranks.set(inner + layerOf(ours), adapter.rank);
    const [held, written] = [ours, theirs].map((weight) => adapterParameters(weight, adapter.rank));
    // B takes the scale, which makes alpha the rank.
    for (const [index, factor] of [1, adapter.scale].entries()) {
      const [from, to] = [held[index], written[index]];
      const offset = offsets.get(from.name) as number;
      const values = flat.subarray(offset, offset + from.size).map((value) => factor * value);
      tensors[`${part}.${inner}${to.name}`] = {
        shape: torchShape(to),
        values: reorder(to, enlarged(values, from, to), 'toTorch'),
      };
    }
  }
  return [tensors, peftConfig(part, ranks)];
}

/** The bytes of a safetensors file with the model's adapters, as sampling uses them, in peft's layout. */
export async function toLora(model: DiffusionModel, options: ExportOptions = {}): Promise<Uint8Array> {
  expectModel('toLora', model);
  const { dtype } = parseOptions(exportSchema, options);
  const [{ tunedWithAdapters }, parts] = [model.network, partsOf(model)];
  if ([...parts.values()].some(({ weights }) => weights.frozenAdapters.size > 0))
    throw new InputError(
      'toLora writes adapters that can train, and not those from setLoras or from a DoRA or LoHa file. Keep their own files, or call unloadLora first.',
    );
  if (![...parts.values()].some(({ hasAdapters }) => hasAdapters))
    throw new InputError('The model has no LoRA adapters. Train it with --lora-rank, or after addLora.');
  if (tunedWithAdapters.length > 0) {
    throw new InputError(
      `A LoRA file holds adapters alone, but the model also trained ${listed(tunedWithAdapters)}. Export it whole, for diffusers or as a checkpoint.`,
    );
  }
  const weights = targetsOf(model);
  const [tensors, config] = [{}, {}];
  for (const name of parts.keys()) {
    const [own, settings] = await partTensors(
      name === 'network' ? networkPrefix(model) : name,
      weights.filter(({ part }) => part === name),
    );
    Object.assign(tensors, own);
    Object.assign(config, settings);
  }
  return writeSafetensors(tensors, {
    metadata: { format: 'pt', [CONFIG_KEY]: JSON.stringify(config) },
    dtype,
  });
}
