"""The diffusers networks that the benchmarks compare with."""

from diffusers import UNet2DModel


def small_unet(widths: list[int]) -> UNet2DModel:
    """One block a level on grey images, with ten classes and the null class."""
    return UNet2DModel(
        in_channels=1,
        out_channels=1,
        block_out_channels=widths,
        layers_per_block=1,
        down_block_types=["DownBlock2D"] * len(widths),
        up_block_types=["UpBlock2D"] * len(widths),
        norm_num_groups=8,
        num_class_embeds=11,
    )
