"""For each job, saves a pipeline as a folder and as single files, and records what diffusers draws from each file."""

import json
import shutil
import sys
from copy import deepcopy
from pathlib import Path

import diffusers
import flow_models
import gguf
import original_files
import torch
from gguf import GGMLQuantizationType as Type
from gguf_files import write as write_gguf
from original_files import Tensors
from safetensors.torch import load_file, save_file
from stable_diffusion import draw, load_pipeline, make_pipeline


def as_cpp_names(tensors: dict) -> dict:
    """The names that stable-diffusion.cpp gives SDXL's text encoders when it converts a file."""
    return original_files.renamed(
        tensors,
        (r"^conditioner\.embedders\.0", "cond_stage_model"),
        (r"^conditioner\.embedders\.1\.model", "cond_stage_model.1.transformer.text_model"),
        (r"transformer\.resblocks", "encoder.layers"),
        (r"(layers\.\d+)\.attn", r"\1.self_attn"),
        ("in_proj_", "in_proj."),
        ("ln_final", "final_layer_norm"),
        (r"\.ln_", ".layer_norm"),
        ("c_fc", "fc1"),
        ("c_proj", "fc2"),
        (r"text_model\.positional_embedding", "text_model.embeddings.position_embedding.weight"),
        (r"text_model\.token_embedding", "text_model.embeddings.token_embedding"),
    )


def write_quantised(path: Path, tensors: Tensors) -> Tensors:
    """Blocks of 8 bits for a network's tensors whose rows fill them. As in ggml, a leading axis of 1 is dropped. Gives the rounded values."""
    stored, rounded = {}, {}
    for name, tensor in tensors.items():
        # A text encoder is always frozen, and would round its inputs to match.
        is_text = name.startswith(("cond", "text_encoders"))
        kind = Type.Q8_0 if tensor.ndim and tensor.shape[-1] % 32 == 0 and not is_text else Type.F16
        data = gguf.quantize(torch.atleast_1d(tensor.float().squeeze(0)).numpy(), kind)
        stored[name] = (data, kind)
        rounded[name] = torch.tensor(gguf.dequantize(data, kind)).reshape(tensor.shape)
    write_gguf(path, as_cpp_names(stored), {})
    return rounded


def write_fp8(path: Path, tensors: Tensors, prefix: str) -> Tensors:
    """As ComfyUI writes it, with a scale for each linear layer. Gives the rounded values."""
    stored, rounded = {"scaled_fp8": torch.zeros(2, dtype=torch.float8_e4m3fn)}, dict(tensors)
    for name, tensor in tensors.items():
        stored[name] = tensor
        if tensor.ndim == 2 and name.endswith(".weight"):
            scale = tensor.abs().max() / 448
            stored |= {name: (tensor / scale).to(torch.float8_e4m3fn), name.removesuffix("weight") + "scale_weight": scale}
            rounded[name] = stored[name].float() * scale
    save_file({prefix + name: tensor for name, tensor in stored.items()}, path)
    return rounded


def write_file(path: Path, tensors: Tensors, settings: dict) -> Tensors:
    """Gives the values that the file stands for."""
    if path.suffix == ".gguf":
        return write_quantised(path, tensors)
    prefix = settings.get("prefix", "")
    if settings.get("dtype") == "fp8":
        return write_fp8(path, tensors, prefix)
    tensors = {name: tensor.to(getattr(torch, settings.get("dtype", "float32"))) for name, tensor in tensors.items()}
    extras = {name: torch.zeros(shape, dtype=torch.int64) for name, shape in settings.get("extras", {}).items()}
    save_file({prefix + name: tensor for name, tensor in tensors.items()} | extras, path, settings.get("metadata"))
    return {name: tensor.float() for name, tensor in tensors.items()}


def run(folder: Path, job: dict) -> None:
    kind = type(make_pipeline(folder, job))
    for tokenizer in folder.glob("tokenizer*"):
        shutil.copytree(job["vocabulary"], tokenizer, dirs_exist_ok=True)
    whole, expected = original_files.whole(folder), {}
    for name, settings in job["files"].items():
        if settings.get("isNetwork"):
            rounded = write_file(folder / name, original_files.network(folder), settings)
            values = whole | {f"model.diffusion_model.{key}": tensor for key, tensor in rounded.items()}
        else:
            values = write_file(folder / name, whole, settings)
        save_file(values, folder / "values.safetensors")
        pipeline = kind.from_single_file(str(folder / "values.safetensors"), config=str(folder), local_files_only=True)
        pipeline.set_progress_bar_config(disable=True)
        if "scheduler" in settings:
            scheduler, changes = settings["scheduler"]
            pipeline.scheduler = getattr(diffusers, scheduler).from_config(pipeline.scheduler.config, **changes)
        expected[name] = draw(pipeline, job | {"call": job["call"] | settings.get("call", {})})
    save_file(expected, folder / "expected.safetensors")


def run_flow(folder: Path, job: dict) -> None:
    """diffusers reads only the transformer of these from a single file."""
    flow_models.run(folder, job)
    pipeline, expected = load_pipeline(folder, job), {}
    save_file({"noise": load_file(job["inputs"])["noise"][0]}, folder / "noise.safetensors")
    for name, settings in job["files"].items():
        values = write_file(folder / name, (original_files.network if settings.get("isNetwork") else original_files.whole)(folder), settings)
        network = {key: tensor for key, tensor in values.items() if not key.startswith(("vae.", "text_encoders."))}
        save_file(original_files.renamed(network, (r"^model\.diffusion_model\.", "")), folder / "values.safetensors")
        pipeline.transformer = type(pipeline.transformer).from_single_file(str(folder / "values.safetensors"), config=str(folder), subfolder="transformer")
        # ZImagePipeline writes its chat template into the list of prompts.
        expected[name] = flow_models.draw(pipeline, deepcopy(job) | {"inputs": folder / "noise.safetensors"})["images"].contiguous()
    save_file(expected, folder / "expected.safetensors")


if __name__ == "__main__":
    torch.set_num_threads(1)
    for each in json.load(sys.stdin):
        (run_flow if "make" in each else run)(Path(each["folder"]), each)
