"""For each folder, records what peft computes with our LoRA file, and then with adapters of its own."""

import json
import sys
import warnings
from pathlib import Path

import diffusers
import torch
from diffusers.loaders import PeftAdapterMixin
from peft import LoraConfig, get_peft_model
from safetensors.torch import save_file

warnings.simplefilter("ignore")
diffusers.logging.set_verbosity_error()
torch.set_num_threads(1)


def compare(folder: Path, job: dict) -> None:
    adaptable = type(job["class"], (getattr(diffusers, job["class"]), PeftAdapterMixin), {})
    x, upstream = torch.randn(2, 2, 3, 8, 8)

    def run(network: torch.nn.Module) -> torch.Tensor:
        return network.eval()(x, timestep=torch.tensor([20, 700]), class_labels=torch.tensor([1, 0])).sample

    network = adaptable.from_pretrained(folder / job["part"])
    network.load_lora_adapter(folder, weight_name="ours.safetensors", prefix="unet", use_safetensors=True)
    with_ours = run(network)

    network = adaptable.from_pretrained(folder / job["part"])
    layers = [name for name, layer in network.named_modules() if isinstance(layer, (torch.nn.Linear, torch.nn.Conv2d))]
    adapted = get_peft_model(network, LoraConfig(target_modules=layers, init_lora_weights=False, **job["lora"]))
    adapted.save_pretrained(folder / "peft")
    output = run(network)
    (output * upstream).sum().backward()
    images = {"x": x, "upstream": upstream, "withOurs": with_ours, "withTheirs": output}
    tensors = {name: image.permute(0, 2, 3, 1) for name, image in images.items()}
    tensors |= {name.replace(".default", ""): weight.grad for name, weight in network.named_parameters() if weight.requires_grad}
    save_file({name: tensor.detach().contiguous() for name, tensor in tensors.items()}, folder / "expected.safetensors")


for each in json.load(sys.stdin):
    torch.manual_seed(0)
    compare(Path(each["folder"]), each)
