// The configs of Stable Diffusion's networks, as far as the shapes of their tensors show them.
import { InputError } from '@langevin/config';
import type { Json } from '@langevin/hub';
import type { Tensors } from './original-tensors.js';
import { indicesUnder } from './renaming.js';

/** The tensors of one part, as a config asks about them. */
export class Shapes {
  readonly #names: string[];

  /** `where` stands for the part in errors. */
  constructor(
    private readonly tensors: Tensors,
    private readonly where: string,
  ) {
    this.#names = [...tensors.keys()];
  }

  /** The shape of the first tensor with this name, or whose name matches. */
  find(name: string | RegExp): readonly number[] | undefined {
    const key = typeof name === 'string' ? name : this.#names.find((each) => name.test(each));
    return this.tensors.get(key ?? '')?.shape;
  }

  of(name: string): readonly number[] {
    const shape = this.find(name);
    if (shape) return shape;
    throw new InputError(`${this.where} lacks the tensor ${name}.`);
  }

  /** The paths of the numbered entries of a list of layers. */
  entries(list: string): string[] {
    return indicesUnder(this.#names, list).map((index) => `${list}.${index}`);
  }
}

const widthsOf = (shapes: Shapes, list: string): number[] =>
  shapes.entries(list).map((level) => shapes.of(`${level}.resnets.0.conv1.weight`)[0]);

export type UnetConfig = Json & {
  in_channels: number;
  block_out_channels: number[];
  cross_attention_dim?: number;
  projection_class_embeddings_input_dim?: number;
};

/** The depth of each transformer of a level. */
const depthsAt = (shapes: Shapes, level: string): number[] =>
  shapes.entries(`${level}.attentions`).map((each) => shapes.entries(`${each}.transformer_blocks`).length);

const blockTypes = (levels: number[][], type: string): string[] =>
  levels.map((depths) => (depths.length > 0 ? `CrossAttn${type}` : type));

/** What a UNet and a ControlNet both have. */
export function wayDownConfig(shapes: Shapes): UnetConfig {
  const down = shapes.entries('down_blocks').map((level) => depthsAt(shapes, level));
  const [middle] = depthsAt(shapes, 'mid_block');
  const vector = shapes.find('add_embedding.linear_1.weight')?.[1];
  const hasMiddle = shapes.entries('mid_block.resnets').length > 0;
  return {
    in_channels: shapes.of('conv_in.weight')[1],
    block_out_channels: widthsOf(shapes, 'down_blocks'),
    layers_per_block: shapes.entries('down_blocks.0.resnets').length,
    down_block_types: blockTypes(down, 'DownBlock2D'),
    mid_block_type: middle !== undefined ? 'UNetMidBlock2DCrossAttn' : hasMiddle ? 'UNetMidBlock2D' : null,
    // The middle takes its depth from the last level, whether that attends or not.
    transformer_layers_per_block: down.map((depths) => (depths.length > 0 ? depths : (middle ?? 1))),
    cross_attention_dim: shapes.find(/\.attn2\.to_k\.weight$/)?.[1],
    use_linear_projection: shapes.find(/\.proj_in\.weight$/)?.length === 2,
    time_embedding_dim: shapes.of('time_embedding.linear_1.weight')[0],
    time_cond_proj_dim: shapes.find('time_embedding.cond_proj.weight')?.[1],
    addition_embed_type: vector ? 'text_time' : null,
    projection_class_embeddings_input_dim: vector,
  };
}

export function unetConfig(shapes: Shapes): UnetConfig {
  const up = shapes.entries('up_blocks').map((level) => depthsAt(shapes, level));
  return {
    _class_name: 'UNet2DConditionModel',
    ...wayDownConfig(shapes),
    out_channels: shapes.of('conv_out.weight')[0],
    up_block_types: blockTypes(up, 'UpBlock2D'),
    reverse_transformer_layers_per_block: up.map((depths) => (depths.length > 0 ? depths : 1)),
  };
}

export function autoencoderConfig(shapes: Shapes): Json & { block_out_channels: number[] } {
  const widths = widthsOf(shapes, 'encoder.down_blocks');
  return {
    _class_name: 'AutoencoderKL',
    in_channels: shapes.of('encoder.conv_in.weight')[1],
    out_channels: shapes.of('decoder.conv_out.weight')[0],
    latent_channels: shapes.of('decoder.conv_in.weight')[1],
    block_out_channels: widths,
    layers_per_block: shapes.entries('encoder.down_blocks.0.resnets').length,
    down_block_types: widths.map(() => 'DownEncoderBlock2D'),
    up_block_types: widths.map(() => 'UpDecoderBlock2D'),
    mid_block_add_attention: shapes.entries('decoder.mid_block.attentions').length > 0,
    use_quant_conv: shapes.find('quant_conv.weight') !== undefined,
    use_post_quant_conv: shapes.find('post_quant_conv.weight') !== undefined,
  };
}

export function clipConfig(
  shapes: Shapes,
): Json & Record<'vocab_size' | 'hidden_size' | 'num_hidden_layers', number> {
  const [tokens, width] = shapes.of('embeddings.token_embedding.weight');
  return {
    model_type: 'clip_text_model',
    vocab_size: tokens,
    hidden_size: width,
    intermediate_size: shapes.of('encoder.layers.0.mlp.fc1.weight')[0],
    num_hidden_layers: shapes.entries('encoder.layers').length,
    max_position_embeddings: shapes.of('embeddings.position_embedding.weight')[0],
  };
}
