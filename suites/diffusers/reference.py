"""Builds tiny diffusers models and records what they compute. It reads a list of jobs from standard input."""

import json
import sys
import warnings
from pathlib import Path

import diffusers
import torch
from diffusers.training_utils import EMAModel
from safetensors.torch import load_file, save_file

warnings.simplefilter("ignore")
diffusers.logging.set_verbosity_error()
diffusers.utils.logging.disable_progress_bar()
torch.set_num_threads(1)


def random_network(name: str, config: dict) -> torch.nn.Module:
    """Every weight is disturbed, since a layer at zero or a norm at one hides faults."""
    network = getattr(diffusers, name)(**config).eval()
    with torch.no_grad():
        for weight in network.parameters():
            weight += torch.randn_like(weight) * (0.1 if weight.ndim == 1 else 0.02)
    return network


def record(path: Path, images: dict[str, torch.Tensor], others: dict[str, torch.Tensor] | None = None) -> None:
    tensors = {name: image.permute(0, 2, 3, 1) for name, image in images.items()} | (others or {})
    save_file({name: tensor.detach().contiguous() for name, tensor in tensors.items()}, path)


def gradients(network: torch.nn.Module) -> dict[str, torch.Tensor]:
    return {name: weight.grad for name, weight in network.named_parameters()}


def save_pipeline(folder: Path, job: dict) -> torch.nn.Module:
    network = random_network(job["class"], job["config"])
    scheduler = getattr(diffusers, job.get("scheduler", "DDIMScheduler"))(**job.get("schedulerConfig", {}))
    if job["class"] == "UNet2DModel":
        pipeline = diffusers.DDPMPipeline(network, scheduler)
        if "vae" in job:
            pipeline = diffusers.LDMPipeline(random_network("AutoencoderKL", job["vae"]), network, scheduler)
    else:
        pipeline = diffusers.DiTPipeline(network, random_network("AutoencoderKL", job["vae"]), scheduler)
        if "id2label" in job:
            pipeline.register_to_config(id2label=job["id2label"])
    pipeline.to(getattr(torch, job.get("dtype", "float32"))).save_pretrained(folder, **job.get("save", {}))
    if job.get("ema"):
        EMAModel(network.parameters(), model_cls=type(network), model_config=network.config).save_pretrained(folder / "unet")
    return network.float()


def network_job(folder: Path, job: dict) -> None:
    network = save_pipeline(folder, job)
    x = torch.randn(job["shape"])
    labels = {"class_labels": torch.tensor(job["labels"])} if "labels" in job else {}
    output = network(x, timestep=torch.tensor(job["times"]), **labels).sample
    upstream = torch.randn_like(output)
    (output * upstream).sum().backward()
    record(folder / "expected.safetensors", {"x": x, "output": output, "upstream": upstream}, gradients(network))


def autoencoder_job(folder: Path, job: dict) -> None:
    network = random_network("AutoencoderKL", job["config"])
    network.save_pretrained(folder)
    x = torch.randn(job["shape"])
    posterior = network.encode(x).latent_dist
    output = network.decode(posterior.mean + posterior.std).sample
    upstream = torch.randn_like(output)
    (output * upstream).sum().backward()
    images = {"x": x, "logVariance": posterior.logvar, "output": output, "upstream": upstream}
    record(folder / "expected.safetensors", images, gradients(network))


def replace_step_noise(draws: list[torch.Tensor]) -> None:
    """Gives the stochastic schedulers our noise, which PyTorch cannot draw."""
    for module in (diffusers.schedulers.scheduling_ddpm, diffusers.schedulers.scheduling_ddim):
        module.randn_tensor = lambda *_, **__: draws.pop(0)


@torch.no_grad()
def sample_job(folder: Path, job: dict) -> None:
    """Samples from the folder as diffusers loads it, making the folder first if the job describes one."""
    if "class" in job:
        save_pipeline(folder, job)
    index = json.loads((folder / "model_index.json").read_text())
    pipeline = diffusers.DiffusionPipeline.from_pretrained(folder, **({"vae": None} if index.get("vae") == [None, None] else {}))
    network = pipeline.components.get("unet") or pipeline.transformer
    vae = pipeline.components.get("vae") or pipeline.components.get("vqvae")
    scheduler = getattr(diffusers, job["named"]).from_pretrained(folder / "scheduler") if "named" in job else pipeline.scheduler
    if "fromConfig" in job:
        scheduler = getattr(diffusers, job["fromConfig"]).from_config(scheduler.config)
    scheduler.set_timesteps(job["steps"])
    noise, *draws = load_file(job["noise"])["noise"].permute(0, 1, 4, 2, 3)
    replace_step_noise(draws)

    def predict(x: torch.Tensor, t: torch.Tensor, labels: list[int] | None) -> torch.Tensor:
        output = network(x, timestep=t.expand(len(x)), **({"class_labels": torch.tensor(labels)} if labels else {})).sample
        return output if getattr(scheduler, "variance_type", None) == "learned_range" else output[:, : x.shape[1]]

    if "classNames" in job:
        job["labels"] = pipeline.get_label_ids(job["classNames"])
    x = noise * scheduler.init_noise_sigma
    for t in scheduler.timesteps:
        scaled = scheduler.scale_model_input(x, t)
        output = predict(scaled, t, job.get("labels"))
        if "guidance" in job:
            free = predict(scaled, t, [job["nullLabel"]] * len(x))
            output = free + job["guidance"] * (output - free)
        x = scheduler.step(output, t, x, **job.get("stepOptions", {})).prev_sample
    record(folder / "expected.safetensors", {"images": vae.decode(x / vae.config.scaling_factor).sample.clamp(-1, 1) if vae else x})


for each in json.load(sys.stdin):
    torch.manual_seed(0)
    {"network": network_job, "autoencoder": autoencoder_job, "sample": sample_job}[each["kind"]](Path(each["folder"]), each)
