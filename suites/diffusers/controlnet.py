"""Saves pipelines and ControlNets with random weights, and records what diffusers draws with them, or with circular padding."""

import json
import sys
from pathlib import Path
from unittest import mock

import diffusers
import torch
from original_files import renamed, unet
from safetensors.torch import load_file, save_file
from stable_diffusion import draw, load_pipeline, make_pipeline, shaken

pad = torch.nn.functional.pad


def make_controlnet(folder: Path, config: dict) -> None:
    network = diffusers.ControlNetModel(**config)
    # A new one adds zeros, and its picture would fade through layers this narrow.
    for name, layer in network.named_modules():
        if name.startswith("controlnet_") and isinstance(layer, torch.nn.Conv2d):
            torch.nn.init.kaiming_normal_(layer.weight)
    shaken(network).save_pretrained(folder)
    if config["layers_per_block"] != 2:
        return
    last = 2 * len(network.controlnet_cond_embedding.blocks) + 2
    original = renamed(
        unet(network.state_dict(), config | {"up_block_types": []}),
        (r"controlnet_cond_embedding\.blocks\.(\d)", lambda match: f"input_hint_block.{2 * int(match[1]) + 2}"),
        (r"controlnet_cond_embedding\.conv_in", "input_hint_block.0"),
        (r"controlnet_cond_embedding\.conv_out", f"input_hint_block.{last}"),
        (r"controlnet_down_blocks\.(\d+)", r"zero_convs.\1.0"),
        ("controlnet_mid_block", "middle_block_out.0"),
        ("^", "control_model."),
    )
    save_file(original, folder / "original.safetensors")


def drawn(job: dict) -> torch.Tensor:
    base = load_pipeline(Path(job["from"]), job)
    networks = [diffusers.ControlNetModel.from_pretrained(folder) for folder in job["controlnets"]]
    pictures = [(picture.movedim(-1, 1) + 1) / 2 for _, picture in sorted(load_file(job["pictures"]).items())][: len(networks)]
    extra = {"controlnet": networks if len(networks) > 1 else networks[0]} if networks else {}
    pipeline = getattr(diffusers, job["class"]).from_pipe(base, **extra)
    pipeline.set_progress_bar_config(disable=True)
    if networks:
        job["call"]["control_image" if "stream" in job else "image"] = pictures if len(networks) > 1 else pictures[0]
        for key, value in job["call"].items():
            # diffusers refuses whole numbers for these.
            if key.startswith(("controlnet_", "control_guidance_")):
                job["call"][key] = torch.tensor(value, dtype=torch.float64).tolist()
    if not job.get("tile"):
        return draw(pipeline, job)
    for network in (base.unet, base.vae, *networks):
        for layer in network.modules():
            if isinstance(layer, torch.nn.Conv2d):
                layer.padding_mode = "circular"
    # The encoder's downsamplers pad by a call of their own.
    with mock.patch("torch.nn.functional.pad", lambda x, sides, mode="constant", value=None: pad(x, sides, "circular" if x.ndim == 4 else mode)):
        return draw(pipeline, job)


torch.set_num_threads(1)
for job in json.load(sys.stdin):
    folder = Path(job["folder"])
    if "unet" in job:
        make_pipeline(folder, job)
    elif "controlnet" in job:
        make_controlnet(folder, job["controlnet"])
    else:
        folder.mkdir()
        save_file({"images": drawn(job)}, folder / "expected.safetensors")
