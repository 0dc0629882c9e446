// Each network twice: as our config, and as the diffusers config of the same computation.
export interface Workload {
  task: 'train' | 'sample';
  batch: number;
  inputShape: number[];
  numClasses: number;
  backbone: { type: string; [key: string]: unknown };
  diffusers: { class: string; config: Record<string, unknown> };
}

type Network = Omit<Workload, 'task' | 'batch'>;

function smallUnet(hiddenDims: number[], size = 28, normGroups = 8): Network {
  return {
    inputShape: [size, size, 1],
    numClasses: 10,
    backbone: { type: 'unet', hiddenDims, normGroups },
    diffusers: {
      class: 'UNet2DModel',
      config: {
        in_channels: 1,
        out_channels: 1,
        block_out_channels: hiddenDims,
        layers_per_block: 1,
        down_block_types: hiddenDims.map(() => 'DownBlock2D'),
        up_block_types: hiddenDims.map(() => 'UpBlock2D'),
        norm_num_groups: normGroups,
        num_class_embeds: 11,
      },
    },
  };
}

const DIT: Network = {
  inputShape: [32, 32, 3],
  numClasses: 10,
  backbone: { type: 'dit', patchSize: 4, hiddenSize: 192, depth: 6, numHeads: 6 },
  diffusers: {
    class: 'DiTTransformer2DModel',
    config: {
      sample_size: 32,
      patch_size: 4,
      in_channels: 3,
      num_attention_heads: 6,
      attention_head_dim: 32,
      num_layers: 6,
      num_embeds_ada_norm: 10,
    },
  },
};

/** The network of the original DDPM paper, with 36 M parameters. */
const CIFAR_UNET: Network = {
  inputShape: [32, 32, 3],
  numClasses: 0,
  backbone: {
    type: 'unet',
    hiddenDims: [128, 256, 256, 256],
    numResBlocks: 2,
    attentionResolutions: [16],
    attentionHeadDim: null,
    downsamplePadding: 0,
  },
  diffusers: {
    class: 'UNet2DModel',
    config: {
      block_out_channels: [128, 256, 256, 256],
      down_block_types: ['DownBlock2D', 'AttnDownBlock2D', 'DownBlock2D', 'DownBlock2D'],
      up_block_types: ['UpBlock2D', 'UpBlock2D', 'AttnUpBlock2D', 'UpBlock2D'],
      attention_head_dim: null,
      downsample_padding: 0,
    },
  },
};

export const WORKLOADS: Record<string, Workload> = {
  quickstart: { task: 'train', batch: 16, ...smallUnet([16, 32, 32]) },
  unet: { task: 'train', batch: 32, ...smallUnet([32, 64, 128]) },
  dit: { task: 'train', batch: 32, ...DIT },
  'cifar-1': { task: 'sample', batch: 1, ...CIFAR_UNET },
  'cifar-8': { task: 'sample', batch: 8, ...CIFAR_UNET },
  awkward: { task: 'train', batch: 13, ...smallUnet([21, 39, 57], 28, 3) },
};

/** Batches that fill a GPU, and would take minutes on a CPU. */
export const GPU_WORKLOADS: Record<string, Workload> = {
  'cifar-64': { task: 'sample', batch: 64, ...CIFAR_UNET },
  'cifar-train': { task: 'train', batch: 128, ...CIFAR_UNET },
};
