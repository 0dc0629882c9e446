// Opens what stands for a model, be it a folder or a single file with its base, in a browser's way or in Node's.
import { InputError } from '@langevin/config';
import type { Folder, LoadOptions, ModelFile } from '@langevin/hub';

export interface ModelOpener<Source> {
  isFile(source: Source): boolean;
  isDownload(source: Source): boolean;
  withFile<T>(source: Source, options: LoadOptions, use: (file: ModelFile) => Promise<T>): Promise<T>;
  withFolder<T>(source: Source, options: LoadOptions, use: (folder: Folder) => Promise<T>): Promise<T>;
}

const isUrl = (source: unknown): boolean => typeof source === 'string' && /^https?:/i.test(source);

/** The options of a download go to the file, and to its base only if they cannot be meant for another server. */
function shareOptions<Source>(
  { isDownload }: ModelOpener<Source>,
  [file, base]: readonly Source[],
  options: LoadOptions,
): [ofFile: LoadOptions, ofBase: LoadOptions] {
  const { revision, endpoint, token, ...local } = options;
  if (!isDownload(base)) return [options, local];
  if (!isDownload(file)) return [local, options];
  if (isUrl(file) && !isUrl(base)) return [{ ...local, endpoint }, options];
  return [options, { ...local, endpoint, ...(!isUrl(base) && { token }) }];
}

export async function withModelFolder<Source, T>(
  opener: ModelOpener<Source>,
  source: Source,
  { base, ...options }: LoadOptions & { base?: Source },
  use: (folder: Folder) => Promise<T>,
): Promise<T> {
  if (base !== undefined && (base === '' || base === null || !['string', 'object'].includes(typeof base)))
    throw new InputError('base is the path, URL or id of a model.');
  if (!opener.isFile(source)) {
    if (base !== undefined)
      throw new InputError('A base has an effect only on a single file. A folder has all its parts.');
    return opener.withFolder(source, options, use);
  }
  if (options.variant !== undefined && (base === undefined || opener.isFile(base)))
    throw new InputError('variant has no effect on a single file.');
  // Its code stays out of the bundles of apps that load only folders.
  const { asFolder, readContents } = await import('./single-file/folder.js');
  const [ofFile, ofBase] =
    base === undefined ? [options, options] : shareOptions(opener, [source, base], options);
  return opener.withFile(source, ofFile, async (file) => {
    const contents = await readContents(file);
    const useWith = async (folder?: Folder): Promise<T> =>
      use(await asFolder(contents, folder, options.signal));
    return base === undefined ? useWith() : withModelFolder(opener, base, ofBase, useWith);
  });
}
