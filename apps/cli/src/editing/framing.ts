// Which part of a photo a model sees, and at what size. The canvas is the picture that the model gets.
import type { UNetConfig } from '@langevin/config';
import type { DiffusionModel } from '@langevin/models';

export interface Size {
  height: number;
  width: number;
}

export interface Box extends Size {
  top: number;
  left: number;
}

export interface Framing {
  /** Of the photo. */
  region: Box;
  canvas: Size;
  /** Where the region lies on the canvas. Around it, its edge is repeated. */
  content: Box;
}

/** The size that a model was trained at and, if it draws others, what their sides must be multiples of. */
export interface Sizes extends Size {
  multiple?: number;
}

/** A photo within this factor of the model's scale is not resampled. */
const NEAR = 1.25;
/** The longest canvas has this many times the model's pixels. */
const MAX_AREA = 4;
/** A region is this many times as high and wide as its mask, so that the model sees what is around. */
const CONTEXT = 2;

export const sameSize = (a: Size, b: Size): boolean => a.height === b.height && a.width === b.width;
export const whole = ({ height, width }: Size): Box => ({ top: 0, left: 0, height, width });
/** The width comes first, as in --size. */
export const describeSize = ({ height, width }: Size): string => `${width}×${height}`;

/** The backbones that know only how far apart their patches are, and were made for pictures of any shape. */
const ROTARY = ['flux2', 'z-image'];

/** Besides those, only a UNet that knows no positions is as good in another shape. */
export function sizesOf({ config, backbone, latentShape }: DiffusionModel): Sizes {
  const [height, width] = config.inputShape;
  if (ROTARY.includes(backbone.type))
    return { height, width, multiple: (height / latentShape[0]) * (backbone.patchSize as number) };
  if (backbone.type !== 'unet' || backbone.learnedPositions) return { height, width };
  const { hiddenDims, residualDownsampling, patchSize = 1 } = backbone as unknown as UNetConfig;
  const pooling = residualDownsampling ? patchSize * 2 ** (hiddenDims.length - 1) : 1;
  return { height, width, multiple: (height / latentShape[0]) * pooling };
}

export const scaled = ({ height, width }: Size, down: number, across = down): Size => ({
  height: Math.max(1, Math.round(height * down)),
  width: Math.max(1, Math.round(width * across)),
});

function centred(region: Box, content: Size, canvas: Size): Framing {
  const [top, left] = [(canvas.height - content.height) >> 1, (canvas.width - content.width) >> 1];
  return { region, canvas, content: { ...content, top, left } };
}

/** The scale at which a region covers the model's size, as a picture does in training. */
function coveringScale(region: Size, { height, width }: Size): number {
  const scale = Math.min(
    Math.max(height / region.height, width / region.width),
    Math.sqrt((MAX_AREA * height * width) / (region.height * region.width)),
  );
  return scale >= 1 / NEAR && scale <= NEAR ? 1 : scale;
}

/** All of `region` in its own shape, on a canvas that the model can draw. */
export function frame(region: Box, sizes: Sizes): Framing {
  const { height, width, multiple } = sizes;
  const fitting = Math.min(height / region.height, width / region.width);
  if (!multiple) return centred(region, scaled(region, fitting), { height, width });
  const content = scaled(region, coveringScale(region, sizes));
  const roundedUp = (side: number, trained: number): number =>
    Math.ceil(Math.max(side, trained / 2) / multiple) * multiple;
  return centred(region, content, {
    height: roundedUp(content.height, height),
    width: roundedUp(content.width, width),
  });
}

/** A tile's edges must be the canvas's, so all of the photo is stretched over a canvas whose sides are of this `multiple`. */
export function frameAsTile(photo: Size, sizes: Sizes, multiple: number): Framing {
  const { height, width } = scaled(photo, coveringScale(photo, sizes) / multiple);
  const canvas = sizes.multiple
    ? { height: height * multiple, width: width * multiple }
    : { height: sizes.height, width: sizes.width };
  return { region: whole(photo), canvas, content: whole(canvas) };
}

/** The region of a photo to paint `marked` in: as much of the photo as the model can see without shrinking it, or more. */
export function regionAround(marked: Box, photo: Size, sizes: Sizes): Box {
  if (sizes.multiple && coveringScale(photo, sizes) >= 1) return whole(photo);
  const zoom = Math.max(1, (CONTEXT * marked.height) / sizes.height, (CONTEXT * marked.width) / sizes.width);
  const wanted = scaled(sizes, zoom);
  const [height, width] = [Math.min(wanted.height, photo.height), Math.min(wanted.width, photo.width)];
  const start = (first: number, length: number, side: number, limit: number): number =>
    Math.max(0, Math.min(limit - side, first + ((length - side) >> 1)));
  return {
    top: start(marked.top, marked.height, height, photo.height),
    left: start(marked.left, marked.width, width, photo.width),
    height,
    width,
  };
}
