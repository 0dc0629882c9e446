"""The models and the peers of benchmarks/large-models.ts. It takes a job and prints its result, both as JSON."""

import json
import os
import sys
import time
from pathlib import Path

# The libraries log to standard output, which is for the result alone.
result = os.fdopen(os.dup(1), "w")
os.dup2(2, 1)
os.environ["TQDM_DISABLE"] = "1"

import torch
from safetensors.torch import load_file, save_file

job = json.loads(sys.argv[1])
root = Path(job["root"])
folder, quantized = root / "diffusers", root / "network-q8_0.gguf"
torch.set_grad_enabled(False)


def finish(value: dict) -> None:
    """Ends at once, even from within a callback of C's."""
    print(json.dumps(value), file=result, flush=True)
    os._exit(0)


def write_model() -> None:
    from random_pipelines import WRITERS

    if not (folder / "model_index.json").exists():
        WRITERS[root.name](folder)
    channels = json.loads((folder / "vae" / "config.json").read_text())["latent_channels"]
    noise = torch.randn(1, 1, job["side"] // 8, job["side"] // 8, channels, generator=torch.manual_seed(0))
    save_file({"noise": noise}, root / "noise.safetensors")
    finish({})


def widen_at_use(network: torch.nn.Module) -> None:
    """Computes in float32 while the linear layers' weights stay in 16 bits, since all of them would not fit widened."""
    for layer in network.modules():
        if isinstance(layer, torch.nn.Linear):
            stored, layer.weight = layer.weight.data, torch.nn.Parameter(torch.empty(0))
            layer.forward = lambda x, stored=stored, layer=layer: torch.nn.functional.linear(x, stored.float(), layer.bias)
    network.float()


def draw_with_diffusers() -> None:
    import diffusers

    torch.set_num_threads(job["threads"])
    fits = root.name == "sdxl"
    marks = [time.perf_counter()]
    pipeline = diffusers.DiffusionPipeline.from_pretrained(folder, dtype=torch.float32 if fits else torch.bfloat16)
    pipeline.set_progress_bar_config(disable=True)
    for network in pipeline.components.values():
        if isinstance(network, torch.nn.Module) and not fits:
            widen_at_use(network)
    for name in ("unet", "vae") if job.get("channelsLast") else ():
        getattr(pipeline, name).to(memory_format=torch.channels_last)
    marks.append(time.perf_counter())
    noise = load_file(root / "noise.safetensors")["noise"][0].movedim(-1, 1).contiguous()
    images = pipeline(
        prompt=job["prompt"],
        num_inference_steps=job["steps"],
        # Z-Image's own scale is ours less 1.
        guidance_scale=job["guidance"] - (root.name == "z-image"),
        height=job["side"],
        width=job["side"],
        latents=torch.nn.functional.pixel_unshuffle(noise, 2) if root.name == "klein" else noise,
        callback_on_step_end=lambda *arguments: marks.append(time.perf_counter()) or arguments[-1],
        output_type="pt",
    ).images
    marks.append(time.perf_counter())
    save_file({"picture": (2 * images - 1).movedim(1, -1).contiguous()}, root / "diffusers.safetensors")
    peak = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM"))
    spans = {"loading": marks[1] - marks[0], "seconds": marks[-2] - marks[-3], "drawing": marks[-1] - marks[1]}
    finish(spans | {"peakBytes": 1024 * int(peak.split()[1])})


def quantize_with_cpp() -> None:
    from original_files import network
    from stable_diffusion_cpp import stable_diffusion_cpp as cpp

    if not quantized.exists():
        original, partial = root / "network.safetensors", root / "partial.gguf"
        save_file(network(folder), original)
        if not cpp.convert(bytes(original), b"", bytes(partial), cpp.GGMLType.SD_TYPE_Q8_0, b"", False):
            sys.exit("stable-diffusion.cpp could not convert the network.")
        partial.rename(quantized)
        original.unlink()
    finish({})


def draw_with_cpp() -> None:
    from stable_diffusion_cpp import StableDiffusion

    model = StableDiffusion(
        diffusion_model_path=str(quantized),
        llm_path=str(folder / "text_encoder" / "model.safetensors"),
        vae_path=str(folder / "vae" / "diffusion_pytorch_model.safetensors"),
        n_threads=job["threads"],
        vae_decode_only=True,
        diffusion_flash_attn=job["flashAttention"],
        verbose=False,
    )
    marks = {}

    def on_step(step: int, *_) -> None:
        marks[step] = time.perf_counter()
        if step == job["steps"]:
            finish({"seconds": marks[step] - marks[step - 1]})

    sizes = {"width": job["side"], "height": job["side"], "sample_steps": job["steps"]}
    model.generate_image(job["prompt"], cfg_scale=job["guidance"], sample_method="euler", progress_callback=on_step, **sizes)


sys.path.append(str(Path(__file__).parents[2] / "suites" / "diffusers"))
{"write": write_model, "diffusers": draw_with_diffusers, "quantize": quantize_with_cpp, "cpp": draw_with_cpp}[job["name"]]()
