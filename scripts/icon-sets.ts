// Two sets of about 1,900 colour icons in nine classes, as folders of pictures. Neither is shipped.
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import sharp from 'sharp';
import { CACHE, dataPackage } from './data-package.js';

interface IconSet {
  name: string;
  version: string;
  index: string;
  /** Nothing for a skin tone, or for what is no emoji of its own. */
  icon(entry: Record<string, string>): { group: string; file: string; caption: string } | false;
}

export const ICON_SETS: Record<string, IconSet> = {
  // By Twitter and the Twemoji contributors, CC BY 4.0.
  twemoji: {
    name: 'emoji-datasource-twitter',
    version: '16.0.0',
    index: 'emoji.json',
    icon: ({ category, image, name, has_img_twitter }) =>
      Boolean(has_img_twitter) &&
      category !== 'Component' && {
        group: category,
        file: `img/twitter/64/${image}`,
        caption: name.toLowerCase(),
      },
  },
  // By the OpenMoji project, CC BY-SA 4.0.
  openmoji: {
    name: 'openmoji',
    version: '17.0.0',
    index: 'data/openmoji.json',
    icon: ({ group, hexcode, annotation, skintone }) =>
      !skintone &&
      !/^(component|extras)/.test(group) && { group, file: `color/svg/${hexcode}.svg`, caption: annotation },
  },
};

/** The folder of a set's package, and the entries of its index. */
export function readIconSet(set: string): { source: string; entries: Record<string, string>[] } {
  const { name, version, index } = ICON_SETS[set];
  const source = dataPackage(name, version);
  return { source, entries: JSON.parse(readFileSync(join(source, index), 'utf8')) };
}

/** The folder of a set's icons on white, with a sub-folder for each class, and perhaps a .txt with each name. */
export async function iconFolder(set: string, side: number, hasNames = false): Promise<string> {
  const folder = join(CACHE, `${set}-${side}${hasNames ? '-named' : ''}`);
  if (existsSync(folder)) return folder;
  const { source, entries } = readIconSet(set);
  const { icon } = ICON_SETS[set];
  for (const [number, { group, file, caption }] of entries.flatMap((entry) => icon(entry) || []).entries()) {
    const to = join(`${folder}.part`, group.toLowerCase().replace(/\W+/g, '-'));
    mkdirSync(to, { recursive: true });
    await sharp(join(source, file))
      .flatten({ background: 'white' })
      .resize(side, side)
      .toFile(join(to, `${number}.png`));
    if (hasNames) writeFileSync(join(to, `${number}.txt`), caption);
  }
  renameSync(`${folder}.part`, folder);
  return folder;
}
