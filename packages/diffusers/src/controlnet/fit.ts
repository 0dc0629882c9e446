// Whether a ControlNet can steer a model.
import { InputError, rowShapesOf, type UNetConfig } from '@langevin/config';
import type { Control } from '@langevin/models';
import type { ControlNetConfig } from './config.js';

export type Model = Parameters<Control['attach']>[0];

const FAMILIES: Record<number, string> = {
  768: 'Stable Diffusion 1',
  1024: 'Stable Diffusion 2',
  2048: 'SDXL',
};

/** The model's UNet, if the ControlNet called `name` fits it. */
export function fittingUnet(model: Model, config: ControlNetConfig, name: string): UNetConfig {
  const unet = model.config.backbone as unknown as UNetConfig;
  if (unet.type !== 'unet' || !unet.transformer || unet.patchSize || model.latentShape.length !== 3)
    throw new InputError(
      `${name} is a ControlNet for the UNet of Stable Diffusion or SDXL, and the model's network is of another kind.`,
    );
  const shapes = Object.entries(rowShapesOf(model.conditions.encodedShapes));
  const [vector, tokenWidth] = [1, 2].map((rank) =>
    shapes.reduce(
      (sum, [key, shape]) => sum + (shape.length === rank && key !== 'guidance' ? shape[rank - 1] : 0),
      0,
    ),
  );
  const { condition, hintWidths, unet: own } = config;
  const readsText = own.attentionLevels?.down.length || !own.midPruned;
  const needed = readsText ? condition.sequence : undefined;
  if (needed && needed !== tokenWidth && FAMILIES[needed] && FAMILIES[tokenWidth])
    throw new InputError(
      `${name} is a ControlNet for ${FAMILIES[needed]}, but the model is ${FAMILIES[tokenWidth]}. Use one that was made for that.`,
    );
  const sizes: Record<string, [ofControlNet: unknown, ofModel: unknown]> = {
    "levels' widths": [own.hiddenDims.join(', '), unet.hiddenDims.join(', ')],
    'blocks in a level': [own.numResBlocks, unet.numResBlocks],
    "downsamplers' padding": [own.downsamplePadding, unet.downsamplePadding],
    "text's width": [needed ?? tokenWidth, tokenWidth],
    "length of SDXL's pooled text and size": [condition.vector ?? vector, vector],
    "latents' channels": [config.latentChannels, model.latentShape[2]],
    'pixels along a latent': [
      2 ** (hintWidths.length - 2),
      model.config.inputShape[0] / model.latentShape[0],
    ],
  };
  for (const [what, [ofControlNet, ofModel]] of Object.entries(sizes)) {
    if (ofControlNet !== ofModel)
      throw new InputError(
        `${name} was made for another model. It has ${ofControlNet} as the ${what}, where the model has ${ofModel}.`,
      );
  }
  return unet;
}
