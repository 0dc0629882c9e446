"""Records what one tiny Stable Diffusion draws under each job's scheduler, or the levels of a flow's scheduler."""

import json
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import diffusers
import stable_diffusion
import torch
from diffusers.pipelines.flux2.pipeline_flux2_klein import compute_empirical_mu
from diffusers.pipelines.z_image import pipeline_z_image_img2img as z_image
from safetensors.torch import save_file


class BrownianPath:
    """Stands in for torchsde's. It grows downward from the first time asked for, with one draw of torch.randn for each new time."""

    def __init__(self, size: torch.Size, **_):
        self.size, self.knots = size, []

    def at(self, time: float) -> torch.Tensor:
        lowest, value = self.knots[-1]
        if time < lowest * (1 - 1e-4):
            self.knots.append((time, value + (lowest - time) ** 0.5 * torch.randn(value.shape)))
        return min(self.knots, key=lambda knot: abs(knot[0] - time))[1]

    def __call__(self, early: float, late: float) -> torch.Tensor:
        self.knots = self.knots or [(float(late), torch.zeros(self.size))]
        return self.at(float(late)) - self.at(float(early))


with mock.patch.dict(sys.modules, torchsde=SimpleNamespace(BrownianInterval=BrownianPath)):
    from diffusers.schedulers.scheduling_dpmsolver_sde import DPMSolverSDEScheduler


def scheduler_class(name: str) -> type:
    return DPMSolverSDEScheduler if name == "DPMSolverSDEScheduler" else getattr(diffusers, name)


def draw(folder: Path, job: dict, base: Path, pipeline: diffusers.DiffusionPipeline) -> None:
    name, settings = job["scheduler"]
    shutil.copytree(base, folder)
    # Keys that the class does not read stay in the file, as they do in published folders.
    path = folder / "scheduler/scheduler_config.json"
    path.write_text(json.dumps({**scheduler_class(name)().config, **settings, "_class_name": name}))
    named, changes = job.get("named", [name, {}])
    scheduler = scheduler_class(named).from_config(settings, **changes)
    if settings.get("rescale_betas_zero_snr"):
        # Some classes lack the key, and would sample such a model at levels that it never saw.
        scheduler.alphas_cumprod = diffusers.DPMSolverMultistepScheduler.from_config(settings).alphas_cumprod
    kind = diffusers.StableDiffusionImg2ImgPipeline if "strength" in job["call"] else type(pipeline)
    own = kind(**{**pipeline.components, "scheduler": scheduler}, requires_safety_checker=False)
    own.set_progress_bar_config(disable=True)
    save_file({"images": stable_diffusion.draw(own, job)}, folder / "expected.safetensors")


def flow_levels(folder: Path, job: dict) -> None:
    scheduler = diffusers.FlowMatchEulerDiscreteScheduler(**job["settings"])
    steps, tokens, config = job["steps"], job["tokens"], scheduler.config
    line = (config.base_image_seq_len, config.max_image_seq_len, config.base_shift, config.max_shift)
    mu = compute_empirical_mu(tokens, steps) if job.get("isKlein") else z_image.calculate_shift(tokens, *line)
    scheduler.set_timesteps(sigmas=z_image.get_default_z_image_sigmas(steps), mu=mu)
    edit, _ = z_image.ZImageImg2ImgPipeline.get_timesteps(SimpleNamespace(scheduler=scheduler), steps, job["strength"], "cpu")
    scheduler.save_pretrained(folder)
    save_file({"all": scheduler.timesteps / 1000, "edit": edit / 1000}, folder / "expected.safetensors")


torch.set_num_threads(1)
first, *jobs = json.load(sys.stdin)
shared = stable_diffusion.make_pipeline(Path(first["folder"]), first)
for each in jobs:
    if "tokens" in each:
        flow_levels(Path(each["folder"]), each)
    else:
        draw(Path(each["folder"]), each, Path(first["folder"]), shared)
