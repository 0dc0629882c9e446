// The pictures of --control on the canvases of photos, so that each shows what its photo's canvas does.
import { InputError, warn } from '@langevin/config';
import type { Picture } from '@langevin/data';
import type { Control } from '@langevin/models';
import { haveLikeProportions, type LoadedControl, pictureOf } from '../inputs/controls.js';
import { type Plane, resized, stacked, toCanvas, valuesOf } from './canvas.js';
import type { Edit } from './edit-photos.js';
import { describeSize, sameSize } from './framing.js';
import type { Photo } from './photos.js';

/** The control as if it were the photo's file: laid over that, and then cropped as --size crops it. */
async function overPhoto(control: Picture, photo: Photo, file: string): Promise<Picture> {
  const fits = haveLikeProportions(control, photo.stored ?? photo);
  if (!fits)
    warn(
      `${file} is ${describeSize(control)} and its image is ${describeSize(photo.stored ?? photo)}, so it is stretched to fit.`,
    );
  return resized(await resized(control, photo.stored ?? photo, { fit: 'fill' }), photo);
}

/** Nothing tells what lies past the edges of a control, so it must show the grown picture. */
function overGrownPhoto(control: Picture, photo: Photo, file: string): Promise<Picture> {
  if (
    sameSize(control, photo) ||
    (haveLikeProportions(control, photo) && !sameSize(control, photo.stored ?? photo))
  )
    return resized(control, photo, { fit: 'fill' });
  throw new InputError(
    `With --outpaint, --control shows the whole result, which is ${describeSize(photo)}, but ${file} is ${describeSize(control)}.`,
  );
}

export function framedControls(controls: readonly LoadedControl[], isGrown: boolean): Edit['controlsOf'] {
  if (controls.length === 0) return undefined;
  return async (photos, first) => {
    const made: Control[] = [];
    for (const control of controls) {
      const { network, options, pictures } = control;
      if (!Array.isArray(pictures))
        throw new InputError(
          '--control is a tensor, which cannot be framed like a photo. Give it an image file.',
        );
      const planes: Plane[] = [];
      for (const [index, photo] of photos.entries()) {
        const picture = await pictureOf(control, pictures, first + index);
        const laid = await (isGrown ? overGrownPhoto : overPhoto)(
          picture,
          photo,
          pictures[(first + index) % pictures.length],
        );
        planes.push({ ...photo.framing.canvas, values: valuesOf(await toCanvas(laid, photo.framing)) });
      }
      made.push(network.control(stacked(planes), options));
    }
    return made;
  };
}
