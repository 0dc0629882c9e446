"""Times one workload in PyTorch, eager or compiled, or in ONNX Runtime. benchmarks/runners.ts runs it and reads the JSON that it prints."""

import hashlib
import json
import os
import re
import resource
import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path

# Compiling and exporting take minutes, so later runs reuse them.
CACHE = Path(os.environ.get("LANGEVIN_BENCH_CACHE", "node_modules/.cache/benchmarks")).resolve()
CACHE.mkdir(parents=True, exist_ok=True)
os.environ["TORCHINDUCTOR_CACHE_DIR"] = str(CACHE / "inductor")

import diffusers
import torch
from torch.utils.flop_counter import FlopCounterMode

job = json.loads(sys.argv[1])
torch.set_num_threads(job["threads"])
torch.manual_seed(0)
device = job.get("device", "cpu")
# Our products keep all of float32, so TF32 is left to the stronger peer.
torch.backends.cudnn.allow_tf32 = torch.backends.cuda.matmul.allow_tf32 = job.get("peer") == "bfloat16"
torch.backends.cudnn.benchmark = True

height, width, channels = job["inputShape"]
batch = job["batch"]
layout = torch.channels_last if job["channelsLast"] else torch.contiguous_format
network = getattr(diffusers, job["diffusers"]["class"])(**job["diffusers"]["config"]).to(device, memory_format=layout)
weights = list(network.parameters())
images = torch.randn(batch, channels, height, width, device=device).contiguous(memory_format=layout)
labels = {"class_labels": torch.arange(batch, device=device) % 10} if job["numClasses"] else {}
scheduler = diffusers.DDIMScheduler(beta_schedule="squaredcos_cap_v2", prediction_type="v_prediction")
scheduler.set_timesteps(50)


def peak_bytes() -> int:
    """On Linux, getrusage would count the parent's memory too. On macOS it counts in bytes."""
    if sys.platform == "linux":
        return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def eager(x: torch.Tensor, t: torch.Tensor) -> torch.Tensor:
    return network(x, timestep=t, **labels).sample


def bfloat16(x: torch.Tensor, t: torch.Tensor) -> torch.Tensor:
    with torch.autocast(device, torch.bfloat16):
        return eager(x, t).float()


def onnx_runtime() -> Callable[[torch.Tensor, torch.Tensor], torch.Tensor]:
    import onnxruntime

    path = CACHE / f"{hashlib.sha1(json.dumps([job['diffusers'], batch]).encode()).hexdigest()}.onnx"
    if not path.exists():
        example = (images, torch.zeros(batch, dtype=torch.long))
        torch.onnx.export(network, example, str(path.with_suffix(".part")), input_names=["x", "t"], dynamo=False)
        path.with_suffix(".part").rename(path)
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = job["threads"]
    session = onnxruntime.InferenceSession(path, options)
    # PyTorch's idle threads would spin on the same cores.
    torch.set_num_threads(1)
    return lambda x, t: torch.from_numpy(session.run(None, {"x": x.contiguous().numpy(), "t": t.contiguous().numpy()})[0])


def train(step: int) -> None:
    """What DiffusionTrainer does in a step: noise, loss, clipping, AdamW, and the average every tenth time."""
    noise, t = torch.randn_like(images), torch.randint(1000, (batch,), device=device)
    prediction = predict(scheduler.add_noise(images, noise, t), t)
    loss = torch.nn.functional.mse_loss(prediction, scheduler.get_velocity(images, noise, t))
    optimizer.zero_grad()
    loss.backward()
    torch.nn.utils.clip_grad_norm_(weights, 1, foreach=True)
    optimizer.step()
    if step % 10 == 0:
        with torch.no_grad():
            torch._foreach_lerp_(average, weights, 0.001)
    loss.item()


@torch.inference_mode()
def sample(step: int) -> None:
    t = scheduler.timesteps[step % 50]
    scheduler.step(predict(images, t.to(device).expand(batch)), t, images)


if job["task"] == "train":
    optimizer = torch.optim.AdamW(weights, fused=True)
    average = [weight.detach().clone() for weight in weights]
else:
    network.eval()
run = train if job["task"] == "train" else sample
peers = {"eager": lambda: eager, "bfloat16": lambda: bfloat16, "compile": lambda: torch.compile(eager), "onnx": onnx_runtime}
predict = peers[job.get("peer", "eager")]()
run(0)

durations = []
deadline = time.perf_counter() + job["seconds"]
while len(durations) < 4 or time.perf_counter() < deadline:
    started = time.perf_counter()
    run(len(durations))
    if device == "cuda" and job["task"] == "sample":
        torch.cuda.synchronize()
    durations.append(time.perf_counter() - started)
peak = peak_bytes()

with FlopCounterMode(display=False) as counter, torch.no_grad():
    eager(images, torch.zeros(batch, dtype=torch.long, device=device))
flop = counter.get_total_flops() * (3 if job["task"] == "train" else 1)

# The first half is warm-up.
print(json.dumps({"seconds": statistics.median(durations[len(durations) // 2 :]), "peakBytes": peak, "flop": flop}))
