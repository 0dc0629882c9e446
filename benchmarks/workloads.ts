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

export const WORKLOADS: Record<string, Workload> = {
  quickstart: { task: 'train', batch: 16, ...smallUnet([16, 32, 32]) },
};
