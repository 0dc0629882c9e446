"""The other side of benchmarks/single-files.ts: writes a folder's single file, and has stable-diffusion.cpp convert it and draw from it."""

import json
import os
import sys
from pathlib import Path

# The library logs to standard output, which is for the result alone.
result = os.fdopen(os.dup(1), "w")
os.dup2(2, 1)

import numpy as np
import torch
from safetensors.torch import save_file
from stable_diffusion_cpp import StableDiffusion
from stable_diffusion_cpp.stable_diffusion_cpp import GGMLType, convert

sys.path.append(str(Path(__file__).parents[2] / "suites" / "diffusers"))
import original_files

job = json.loads(sys.argv[1])
folder, scratch, side = Path(job["folder"]), Path(job["scratch"]), job["side"]
single, converted = scratch / "model.safetensors", scratch / "model.gguf"


def draw(file: Path) -> torch.Tensor:
    """One Euler step from the last timestep, on the noise of PyTorch's seed 0."""
    model = StableDiffusion(str(file), rng_type="cpu", vae_decode_only=True, verbose=False)
    settings = {"width": side, "height": side, "cfg_scale": job["guidance"], "sample_method": "euler", "scheduler": "discrete"}
    [picture] = model.generate_image(job["prompt"], negative_prompt="blurry", sample_steps=1, seed=0, **settings)
    return torch.from_numpy(np.asarray(picture.convert("RGB"), np.float32) / 127.5 - 1)


save_file((original_files.whole if job["isWhole"] else original_files.network)(folder), single)
if not convert(bytes(single), b"", bytes(converted), GGMLType.SD_TYPE_Q8_0, b"", True):
    sys.exit(f"stable-diffusion.cpp could not convert {single}.")
if job["isWhole"]:
    noise = torch.randn(1, 4, side // 8, side // 8, generator=torch.manual_seed(0)).movedim(1, -1).contiguous()
    save_file({"noise": noise, single.name: draw(single), converted.name: draw(converted)}, scratch / "theirs.safetensors")
print("{}", file=result, flush=True)
