"""Writes files with torch.save, and samples from a published model. It reads a list of jobs from standard input."""

import json
import sys
import zipfile
from pathlib import Path

import diffusers
import torch
from safetensors.torch import load_file, save_file

diffusers.logging.set_verbosity_error()
diffusers.utils.logging.disable_progress_bar()
torch.set_grad_enabled(False)


def state_job(folder: Path, job: dict) -> None:
    """A module's own state_dict, and views in every type, in each form of file."""
    state = torch.nn.TransformerEncoderLayer(8, 2, 16).state_dict(keep_vars=True)
    for dtype in (torch.float32, torch.float64, torch.float16, torch.bfloat16):
        whole = torch.randn(40, 50, 7, 6).to(dtype)
        views = [whole, whole[39], whole[1::3, :, 2], whole.permute(2, 0, 3, 1), whole[3, 4, 5, 1], whole[:0]]
        views.append(whole.contiguous(memory_format=torch.channels_last))
        state |= {f"{dtype} é {index}": view for index, view in enumerate(views)}
    state |= {f"many.{index}": torch.randn(2) for index in range(300)}
    save_file({name: each.detach().float().contiguous().clone() for name, each in state.items()}, folder / "expected.safetensors")
    torch.save(state, folder / "zip.bin")
    torch.save(state, folder / "protocol4.bin", pickle_protocol=4)
    torch.save(state, folder / "legacy.bin", _use_new_zipfile_serialization=False)
    torch.save(torch.nn.Linear(2, 2), folder / "module.bin")
    # With no room in 32 bits, every size and place goes where it does in a file of over 4 GB.
    limit, zipfile.ZIP64_LIMIT = zipfile.ZIP64_LIMIT, 0
    for name, method in {"zip64.bin": zipfile.ZIP_STORED, "deflated.bin": zipfile.ZIP_DEFLATED}.items():
        with zipfile.ZipFile(folder / "zip.bin") as source, zipfile.ZipFile(folder / name, "w", method) as copy:
            for entry in source.namelist():
                copy.writestr(entry, source.read(entry))
    zipfile.ZIP64_LIMIT = limit


def pipeline_job(folder: Path, job: dict) -> None:
    """The same pipeline as safetensors, and as shards of torch.save under diffusers' names."""
    pipeline = diffusers.DDPMPipeline(diffusers.UNet2DModel(**job["config"]), diffusers.DDIMScheduler())
    pipeline.save_pretrained(folder / "safetensors")
    pipeline.save_pretrained(folder / "bin", safe_serialization=False, max_shard_size="40KB")


def published_job(folder: Path, job: dict) -> None:
    unet = diffusers.UNet2DModel.from_pretrained(job["id"])
    scheduler = diffusers.DDIMScheduler.from_pretrained(job["id"])
    scheduler.set_timesteps(job["steps"])
    x = load_file(job["noise"])["noise"][0].permute(0, 3, 1, 2)
    for t in scheduler.timesteps:
        x = scheduler.step(unet(x, t).sample, t, x).prev_sample
    save_file({"images": x.permute(0, 2, 3, 1).contiguous()}, folder / "expected.safetensors")


for each in json.load(sys.stdin):
    torch.manual_seed(0)
    Path(each["folder"]).mkdir()
    {"state": state_job, "pipeline": pipeline_job, "published": published_job}[each["kind"]](Path(each["folder"]), each)
