// The flags --controlnet, --control, --control-scale and --control-range.
import { InputError } from '@langevin/config';
import { type Picture, withChannels } from '@langevin/data';
import { readRgba } from '@langevin/data/node';
import type { ControlNet, ControlOptions } from '@langevin/diffusers';
import type { Control, DiffusionModel } from '@langevin/models';
import type { Tensor } from '@tensorflow/tfjs-core';
import { type Plane, resized, stacked, valuesOf } from '../editing/canvas.js';
import type { Size } from '../editing/framing.js';
import type { SamplingFlags } from '../flags/table.js';
import { filesOf, isTensorFile, MAX_VALUES, readTensor } from './images.js';
import { downloading } from './model.js';

interface GivenControl extends ControlOptions {
  source: string;
  path: string;
}

export interface LoadedControl {
  network: ControlNet;
  options: ControlOptions;
  /** The results cycle through these files, or through the rows of this tensor. */
  pictures: string[] | Tensor;
}

/** It refuses flags that do not go together, so call it before the model is loaded. */
export function controlsOf({
  controlnet = [],
  control,
  controlScale,
  controlRange,
}: SamplingFlags): GivenControl[] {
  const lists = {
    '--control': control ?? [],
    '--control-scale': controlScale,
    '--control-range': controlRange,
  };
  for (const [flag, list] of Object.entries(lists)) {
    if (!list || list.length === controlnet.length) continue;
    if (controlnet.length === 0) throw new InputError(`${flag} needs a --controlnet.`);
    throw new InputError(
      list.length === 0
        ? '--controlnet needs --control, the picture to follow.'
        : `There are ${controlnet.length} of --controlnet and ${list.length} of ${flag}. Give one for each ControlNet, in the same order.`,
    );
  }
  return controlnet.map((source, index) => ({
    source,
    path: lists['--control'][index],
    scale: controlScale?.[index],
    range: controlRange?.[index].split('-').map(Number) as ControlOptions['range'],
  }));
}

export async function loadControls(flags: SamplingFlags): Promise<LoadedControl[]> {
  const networks = new Map<string, ControlNet>();
  const loaded: LoadedControl[] = [];
  for (const { source, path, ...options } of controlsOf(flags)) {
    const pictures = isTensorFile(path) ? readTensor(path, 'images') : filesOf(path);
    // A mistyped picture shows before gigabytes are downloaded.
    if (Array.isArray(pictures)) await readRgba(pictures[0]);
    const { loadControlNet } = await import('@langevin/diffusers/node');
    const network =
      networks.get(source) ??
      (await downloading((watching) => loadControlNet(source, { weights: flags.weights, ...watching })));
    networks.set(source, network);
    loaded.push({ network, options, pictures });
  }
  return loaded;
}

export const countOf = ({ pictures }: LoadedControl): number =>
  Array.isArray(pictures) ? pictures.length : pictures.shape[0];

/** The picture that result number `index` follows. */
export async function pictureOf(
  { network }: LoadedControl,
  files: readonly string[],
  index: number,
): Promise<Picture> {
  return withChannels(await readRgba(files[index % files.length]), network.channels);
}

/** A picture within this factor of the model's scale keeps its own. */
const NEAR = 1.25;

/** The shape to draw for a control: that of its first picture, with about as many pixels as the model is used to. */
export async function shapeForControl(
  model: DiffusionModel,
  { pictures }: LoadedControl,
  tile = false,
): Promise<number[]> {
  const [height, width, channels] = model.config.inputShape;
  const own = Array.isArray(pictures)
    ? await readRgba(pictures[0])
    : { height: pictures.shape[1] ?? 1, width: pictures.shape[2] ?? 1 };
  const zoom = Math.sqrt((height * width) / (own.height * own.width));
  const scale = zoom >= 1 / NEAR && zoom <= NEAR ? 1 : zoom;
  const multiple = tile ? model.tileMultiple() : height / model.latentShape[0];
  const side = (length: number): number => Math.max(1, Math.round((length * scale) / multiple)) * multiple;
  return [side(own.height), side(own.width), channels];
}

/** A picture whose proportions are within this factor of the drawn ones is stretched, and any other is cropped. */
const STRETCH = 1.15;

export const haveLikeProportions = (a: Size, b: Size): boolean =>
  Math.abs(Math.log((a.width * b.height) / (a.height * b.width))) <= Math.log(STRETCH);

/** The option `controls`, for `count` results of one shape. */
export async function controlsAt(
  controls: readonly LoadedControl[],
  [height, width]: readonly number[],
  count: number,
): Promise<Control[] | undefined> {
  const made: Control[] = [];
  for (const control of controls) {
    const { network, options, pictures } = control;
    if (!Array.isArray(pictures)) {
      made.push(network.control(pictures, options));
      continue;
    }
    const used = Math.min(count, pictures.length);
    const most = Math.floor(MAX_VALUES / (height * width * network.channels));
    if (used > most)
      throw new InputError(
        `--control has ${pictures.length} files, but the limit is ${most} of ${width}×${height}. Give it a part of them.`,
      );
    const planes: Plane[] = [];
    for (let index = 0; index < used; index++) {
      const picture = await pictureOf(control, pictures, index);
      const fit = haveLikeProportions(picture, { height, width }) ? 'fill' : 'cover';
      planes.push({ height, width, values: valuesOf(await resized(picture, { height, width }, { fit })) });
    }
    made.push(network.control(stacked(planes), options));
  }
  return made.length > 0 ? made : undefined;
}
