"""Trains the baseline recipe in PyTorch and writes 500 samples for judge.py."""

import argparse
import math
from pathlib import Path

import torch
from diffusers import DDIMScheduler, EMAModel
from safetensors.torch import save_file

import fashion_mnist
from networks import small_unet

NULL_CLASS = 10
BATCH = 16
WARMUP = 100

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("out", type=Path)
parser.add_argument("--steps", type=int, default=1000)
args = parser.parse_args()

torch.manual_seed(0)
images, labels = fashion_mnist.load(fashion_mnist.SUBSET, "train")
unet = small_unet([16, 32, 32])
ema = EMAModel(unet.parameters())
scheduler = DDIMScheduler(
    beta_schedule="squaredcos_cap_v2", prediction_type="v_prediction", timestep_spacing="trailing"
)
optimizer = torch.optim.AdamW(unet.parameters())

for step in range(args.steps):
    decay = 0.5 + 0.5 * math.cos(math.pi * max(0, step - WARMUP) / (args.steps - WARMUP))
    optimizer.param_groups[0]["lr"] = 3e-3 * min((step + 1) / WARMUP, decay)
    chosen = torch.randint(len(images), (BATCH,))
    clean, noise, t = images[chosen], torch.randn(BATCH, 1, 28, 28), torch.randint(1000, (BATCH,))
    classes = torch.where(torch.rand(BATCH) < 0.1, NULL_CLASS, labels[chosen])
    prediction = unet(scheduler.add_noise(clean, noise, t), t, classes).sample
    optimizer.zero_grad()
    torch.nn.functional.mse_loss(prediction, scheduler.get_velocity(clean, noise, t)).backward()
    torch.nn.utils.clip_grad_norm_(unet.parameters(), 1)
    optimizer.step()
    ema.step(unet.parameters())

ema.copy_to(unet.parameters())
scheduler.set_timesteps(20)
batches = []
with torch.no_grad():
    for _ in range(25):
        x, classes = torch.randn(20, 1, 28, 28), torch.arange(20) % 10
        for t in scheduler.timesteps:
            free = unet(x, t, torch.full_like(classes, NULL_CLASS)).sample
            guided = free + 2 * (unet(x, t, classes).sample - free)
            x = scheduler.step(guided, t, x, use_clipped_model_output=True).prev_sample
        batches.append(x)
save_file({"images": torch.cat(batches).permute(0, 2, 3, 1).contiguous()}, args.out)
