"""The features that transformers gives images, for a tiny random DINOv2 or for the published one that a job names."""

import json
import sys
from pathlib import Path

import torch
from safetensors.torch import save_file
from transformers import Dinov2Config, Dinov2Model

MEAN, DEVIATION = torch.tensor([[0.485, 0.456, 0.406], [0.229, 0.224, 0.225]])[..., None, None]

torch.set_grad_enabled(False)
for job in json.load(sys.stdin):
    torch.manual_seed(0)
    folder = Path(job["folder"])
    folder.mkdir()
    if job.get("published"):
        model = Dinov2Model.from_pretrained(job["published"])
    else:
        sizes = dict(hidden_size=24, num_hidden_layers=2, num_attention_heads=3, image_size=518, patch_size=14)
        model = Dinov2Model(Dinov2Config(**sizes)).eval()
        for parameter in model.parameters():
            parameter += 0.1 * torch.randn_like(parameter)
        model.save_pretrained(folder)
    expected = {}
    for name, shape in job["images"].items():
        images = 2 * torch.rand(shape) - 1
        colour = (images.permute(0, 3, 1, 2).expand(-1, 3, -1, -1) + 1) / 2
        resized = torch.nn.functional.interpolate(colour, (224, 224), mode="bicubic", antialias=True)
        expected |= {name: images, f"{name} features": model((resized - MEAN) / DEVIATION).pooler_output.contiguous()}
    save_file(expected, folder / "expected.safetensors")
