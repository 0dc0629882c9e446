"""The feature maps that transformers' ResNet gives images, for random weights, which are also saved under timm's names."""

import json
import re
import sys
from pathlib import Path

import torch
from safetensors.torch import save_file
from transformers import ResNetConfig, ResNetModel

MEAN, DEVIATION = torch.tensor([[0.485, 0.456, 0.406], [0.229, 0.224, 0.225]])[..., None, None]


def timm_name(name: str) -> str:
    name = name.replace("embedder.embedder", "layer.0")
    name = re.sub(r"encoder\.stages\.(\d)\.layers", lambda found: f"layer{int(found[1]) + 1}", name)
    name = name.replace("shortcut.convolution", "downsample.0").replace("shortcut.normalization", "downsample.1")
    kinds = {"convolution": "conv", "normalization": "bn"}
    return re.sub(r"layer\.(\d)\.(\w+)", lambda found: f"{kinds[found[2]]}{int(found[1]) + 1}", name)


torch.set_grad_enabled(False)
for job in json.load(sys.stdin):
    torch.manual_seed(0)
    folder = Path(job["folder"])
    folder.mkdir()
    model = ResNetModel(ResNetConfig(layer_type="basic", depths=[2] * 4, hidden_sizes=[64, 128, 256, 512])).eval()
    for tensor in model.state_dict().values():
        if tensor.ndim == 1:
            tensor += 0.3 * torch.rand_like(tensor) - 0.1
    save_file({timm_name(name): tensor for name, tensor in model.state_dict().items()}, folder / "model.safetensors")
    images = 2 * torch.rand(job["shape"]) - 1
    maps = model(((images.permute(0, 3, 1, 2) + 1) / 2 - MEAN) / DEVIATION, output_hidden_states=True).hidden_states
    expected = {f"map {index}": each.permute(0, 2, 3, 1).contiguous() for index, each in enumerate(maps)}
    save_file(expected | {"images": images}, folder / "expected.safetensors")
