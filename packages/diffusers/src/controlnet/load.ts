import type { Parameter } from '@langevin/backbones';
import { FrozenTensor } from '@langevin/backend/internal';
import { expectOptions, InputError } from '@langevin/config';
import { type Folder, type LoadOptions, readJson, type WeightFiles } from '@langevin/hub';
import { frozenModule, quantizeModule } from '@langevin/models';
import { openNetworkFiles, WEIGHTS } from '../networks/files.js';
import type { Part } from '../pipelines/parts.js';
import type { ModelOpener } from '../sources.js';
import { DOWNLOAD_OPTIONS } from '../textual-inversion.js';
import { type ControlNetConfig, readControlNet } from './config.js';
import { ControlNet, networkOf } from './controlnet.js';

export type LoadControlNetOptions = Omit<LoadOptions, 'frozen'>;

/** A pipeline's folder keeps its ControlNet in a sub-folder. */
async function findConfig(folder: Folder): Promise<Part> {
  for (const prefix of ['', 'controlnet/']) {
    const config = await readJson(folder, `${prefix}config.json`);
    if (config) return { config, prefix, file: `${folder.name}/${prefix}config.json` };
  }
  throw new InputError(
    `${folder.name} is not a ControlNet's folder, since it has no config.json. If it holds ControlNets as single files, name one of them.`,
  );
}

export async function loadControlNetWith<Source>(
  opener: ModelOpener<Source>,
  source: Source,
  options: LoadControlNetOptions,
): Promise<ControlNet> {
  expectOptions('loadControlNet', options, [...DOWNLOAD_OPTIONS, 'variant', 'weights']);
  const assemble = async (
    name: string,
    config: ControlNetConfig,
    open: (parameters: readonly Parameter[]) => Promise<WeightFiles>,
  ): Promise<ControlNet> => {
    const network = networkOf(config, config.unet);
    const files = await open(network.parameters);
    const module = frozenModule(
      'controlnet',
      network.parameters,
      (each) => new FrozenTensor(files.stored(each)),
    );
    await quantizeModule(module, name, options).catch((error) => {
      module.dispose();
      throw error;
    });
    return new ControlNet(name, config, network, module);
  };

  if (!opener.isFile(source)) {
    return opener.withFolder(source, options, async (folder) => {
      const { config, file, prefix } = await findConfig(folder);
      // The 16-bit files halve the download.
      const reading = { variant: options.variant ?? ['fp16', 'bf16', ''] };
      return assemble(folder.name, readControlNet(config, file), (parameters) => {
        folder.willRead?.([{ prefix, stem: WEIGHTS, ...reading }]);
        return openNetworkFiles(folder, prefix, parameters, reading);
      });
    });
  }
  if (options.variant !== undefined) throw new InputError('variant has no effect on a single file.');
  const { readControlNetFile } = await import('./single-file.js');
  return opener.withFile(source, options, async (file) => {
    const { config, files } = await readControlNetFile(file);
    return assemble(file.name, config, async (parameters) => {
      files.check(parameters);
      return files;
    });
  });
}
