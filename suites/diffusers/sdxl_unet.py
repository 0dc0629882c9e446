"""For each job, saves a UNet of SDXL's kind with random weights, and records one pass with its inputs."""

import json
import sys
from pathlib import Path

import diffusers
import torch
from safetensors.torch import save_file

torch.set_num_threads(1)
for job in json.load(sys.stdin):
    torch.manual_seed(0)
    unet = diffusers.UNet2DConditionModel(**job["unet"]).eval()
    for weight in unet.parameters():
        if weight.ndim == 1:
            weight.data += 0.1 * torch.randn_like(weight)
    unet.save_pretrained(job["folder"])
    x, tokens, pooled = torch.randn(2, 4, 8, 8), torch.randn(2, 5, 12), torch.randn(2, 6)
    sizes = torch.tensor([[64.0, 48, 0, 8, 32, 24]] * 2)
    with torch.no_grad():
        output = unet(x, torch.tensor([10, 900]), tokens, added_cond_kwargs={"text_embeds": pooled, "time_ids": sizes}).sample
    tensors = {
        "x": x.movedim(1, -1),
        "sequence": tokens[..., :4],
        "sequence2": tokens[..., 4:],
        "pooled": pooled,
        "size": unet.add_time_proj(sizes.flatten()).reshape(2, -1),
        "output": output.movedim(1, -1),
    }
    save_file({name: tensor.contiguous() for name, tensor in tensors.items()}, Path(job["folder"]) / "expected.safetensors")
