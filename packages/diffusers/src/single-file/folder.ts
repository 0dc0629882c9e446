// Presents a single file as a diffusers folder, so that both are imported in one way.
import { yieldToEventLoop } from '@langevin/backend';
import { InputError } from '@langevin/config';
import { type Folder, type Json, readJson } from '@langevin/hub';
import type { Contents } from './contents.js';
import {
  type Configs,
  markedScheduler,
  readUnet,
  stableDiffusionConfigs,
  usualHeads,
} from './stable-diffusion.js';

export { readContents } from './contents.js';

/** The base's configs, changed where the file shows that it differs, as a pruned or an inpainting UNet does. */
async function configsOnBase(contents: Contents, base: Folder): Promise<Configs> {
  const { name, network } = contents;
  const index = await readJson(base, 'model_index.json');
  if (!index)
    throw new InputError(
      `The base ${base.name} has no model_index.json, so it is not a whole diffusers model.`,
    );
  const unet = network.prefix === 'unet/' ? readUnet(contents) : undefined;
  const given = await readJson(base, `${network.prefix}config.json`);
  const fits =
    given &&
    (given._class_name ?? network.className) === network.className &&
    (!unet || [given.cross_attention_dim].flat()[0] === unet.shown.cross_attention_dim);
  if (!fits)
    throw new InputError(
      `${name} is ${network.title}${unet ? ` ${unet.version}` : ''}, which does not fit the base ${base.name} (${index._class_name}). Name a base of its own kind.`,
    );
  // The name of a base such as SDXL Turbo says how it samples.
  const configs: Configs = { 'model_index.json': () => ({ ...index, _name_or_path: base.name }) };
  if (!unet) return configs;
  const widths = unet.shown.block_out_channels;
  const heads = given.attention_head_dim;
  const scheduler = 'scheduler/scheduler_config.json';
  return {
    ...configs,
    'unet/config.json': (): Json => ({
      ...given,
      ...unet.shown,
      ...(Array.isArray(heads) &&
        heads.length !== widths.length && { attention_head_dim: usualHeads(widths, unet.version) }),
    }),
    [scheduler]: async () => {
      const own = await readJson(base, scheduler);
      if (!own) throw new InputError(`The base ${base.name} has no ${scheduler}.`);
      return { ...own, ...markedScheduler(contents) };
    },
  };
}

function configsAlone(contents: Contents): Configs {
  const { name, network } = contents;
  if (network.prefix === 'unet/') return stableDiffusionConfigs(contents);
  throw new InputError(
    `${name} is ${network.title}. Name the diffusers model that it is for, which gives its configs and other parts: --base MODEL, or { base }.`,
  );
}

/** Only the parts that the file lacks are read from `base`. */
export async function asFolder(contents: Contents, base?: Folder, signal?: AbortSignal): Promise<Folder> {
  const { name, parts } = contents;
  const configs = base ? await configsOnBase(contents, base) : configsAlone(contents);
  return {
    name,
    tensorsAt: (prefix) => parts.get(prefix),
    holderOf: (prefix) => (parts.has(prefix) ? undefined : (base?.holderOf?.(prefix) ?? base)),
    willRead: (wanted) => base?.willRead?.(wanted.filter(({ prefix }) => !parts.has(prefix))),
    async read(path) {
      if (!Object.hasOwn(configs, path)) return base?.read(path);
      await yieldToEventLoop(signal);
      const config = await configs[path]();
      return new TextEncoder().encode(typeof config === 'string' ? config : stringified(config));
    },
  };
}

/** JSON has no infinity, which a scheduler's config may hold, and Python writes it bare. */
const stringified = (config: Json): string =>
  JSON.stringify(config, (_, value) => (value === -Infinity ? '-Infinity' : value)).replaceAll(
    '"-Infinity"',
    '-Infinity',
  );
