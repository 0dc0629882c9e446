"""For each job, saves a tiny pipeline and LoRA files of several kinds and layouts, and records what is drawn with them."""

import copy
import json
import re
import sys
from pathlib import Path

import flow_models
import stable_diffusion
import torch
from peft import LoHaConfig, LoraConfig, get_peft_model
from peft.utils import get_peft_model_state_dict
from safetensors.torch import save_file

LAYERS = (torch.nn.Linear, torch.nn.Conv2d)


def layers_of(network: torch.nn.Module) -> dict:
    return {name: layer for name, layer in network.named_modules() if isinstance(layer, LAYERS)}


def parts_of(pipeline) -> dict:
    return {name: getattr(pipeline, name) for name in pipeline._lora_loadable_modules}


def with_peft(pipeline, folder: Path, files: list) -> None:
    """peft makes the adapters and computes with them, and diffusers saves them."""
    for file in files:
        name, arguments = file["name"], {}
        for part, network in parts_of(pipeline).items():
            layers = sorted({path.removesuffix(".base_layer") for path in layers_of(network) if ".lora_" not in path})
            config = LoraConfig(target_modules=layers, **file["config"])
            network.add_adapter(config, adapter_name=name)
            for key, weight in network.named_parameters():
                if f"lora_B.{name}." in key:
                    weight.data = 0.08 * torch.randn_like(weight)
                if f"lora_magnitude_vector.{name}." in key:
                    weight.data = weight * (1 + 0.1 * torch.randn_like(weight))
            arguments[f"{part}_lora_layers"] = get_peft_model_state_dict(network.eval(), adapter_name=name)
            arguments[f"{part}_lora_adapter_metadata"] = config.to_dict()
        pipeline.save_lora_weights(folder, weight_name=f"{name}.safetensors", **arguments)
    pipeline.set_adapters([file["name"] for file in files], [file["scale"] for file in files])


def with_peft_folders(pipeline, folder: Path, files: list) -> None:
    """peft's own folder for each part, whose keys do not say which part that is."""
    [file] = files
    for part, network in parts_of(pipeline).items():
        kind = LoHaConfig if file.get("loha") else LoraConfig
        adapted = get_peft_model(network, kind(target_modules=list(layers_of(network)), **file["config"]))
        for key, weight in adapted.named_parameters():
            if "hada_" in key or "lora_B" in key:
                weight.data = (0.3 if "hada_" in key else 0.08) * torch.randn_like(weight)
        adapted.eval().save_pretrained(folder / file["name"] / part, save_embedding_layers=False)


def lycoris_change(shape: torch.Size, kind: str, rank: int) -> tuple[dict, torch.Tensor]:
    """An adapter's tensors and the change of the weight, by Yeh et al. 2023, "Navigating Text-To-Image Customization"."""
    outputs, inputs, *window = shape
    unit, has_core = [1] * len(window), "tucker" in kind and window == [3, 3]

    def draw(*sizes: int) -> torch.Tensor:
        return (0.3 if "loha" in kind else 0.15) * torch.randn(sizes)

    if "loha" not in kind:
        down, up = draw(rank, inputs, *(unit if has_core else window)), draw(outputs, rank, *unit)
        tensors = {"lora_down.weight": down, "lora_up.weight": up}
        if not has_core:
            return tensors, (up.flatten(1) @ down.flatten(1)).reshape(shape)
        core = tensors["lora_mid.weight"] = 3 * draw(rank, rank, *window)
        return tensors, torch.einsum("op,pqhw,qi->oihw", up.flatten(1), core, down.flatten(1))
    tensors, change = {}, 1
    for half in "12":
        if has_core:
            core, up, down = 2 * draw(rank, rank, *window), draw(rank, outputs), draw(rank, inputs)
            tensors[f"hada_t{half}"] = core
            change = change * torch.einsum("po,pqhw,qi->oihw", up, core, down)
        else:
            up, down = draw(outputs, rank), draw(rank, shape[1:].numel())
            change = change * (up @ down).reshape(shape)
        tensors |= {f"hada_w{half}_a": up, f"hada_w{half}_b": down}
    return tensors, change


def lycoris_adapter(weight: torch.Tensor, file: dict) -> tuple[dict, torch.Tensor]:
    """The tensors of one layer, and its weight with them. DoRA's strength blends the old weight with the new."""
    tensors, change = lycoris_change(weight.shape, file["kind"], file["rank"])
    tensors["alpha"] = torch.tensor(1.5)
    changed = weight + 1.5 / file["rank"] * change
    if "doraAxis" in file:
        others = [axis for axis in range(weight.ndim) if axis != file["doraAxis"]]
        norms = torch.linalg.vector_norm(changed, dim=others, keepdim=True)
        tensors["dora_scale"] = norms * (1 + 0.1 * torch.randn_like(norms))
        changed = changed * tensors["dora_scale"] / norms
    return tensors, torch.lerp(weight, changed, file["scale"])


def with_formulas(pipeline, folder: Path, files: list) -> None:
    """LyCORIS's files, which diffusers does not read. Their changes are written into the weights."""
    for file in files:
        saved = {}
        for prefix, network in zip(("lora_unet_", "lora_te_text_model_"), parts_of(pipeline).values()):
            for path, layer in layers_of(network).items():
                tensors, layer.weight.data = lycoris_adapter(layer.weight.data, file)
                saved |= {f"{prefix}{path.replace('.', '_')}.{role}": tensor for role, tensor in tensors.items()}
        save_file(saved, folder / f"{file['name']}.safetensors")


def original_layers(pipeline, renamings: list) -> dict:
    """For each layer of the original network, the layers of diffusers whose rows it holds. The first renaming that matches applies."""
    found = {}
    for path, layer in layers_of(next(iter(parts_of(pipeline).values()))).items():
        pattern, name = next((pair for pair in renamings if re.fullmatch(pair[0], path)), (None, None))
        if pattern:
            found.setdefault(re.sub(pattern, name, path, count=1), []).append(layer)
    return found


def original_name(file: dict, path: str) -> str:
    return file["prefix"] + (path.replace(".", "_") if file["prefix"].endswith("_") else path)


def with_original_names(pipeline, folder: Path, files: list) -> None:
    """diffusers translates the names itself, and fails on any that it does not know."""
    for file in files:
        shapes = {
            original_name(file, path): (sum(len(layer.weight) for layer in layers), *layers[0].weight.shape[1:])
            for path, layers in original_layers(pipeline, file["renamings"]).items()
        }
        for part, prefix in file.get("encoders", {}).items():
            for path, layer in layers_of(getattr(pipeline, part)).items():
                if "layers" in path:
                    shapes[prefix + path.removeprefix("text_model.").replace(".", "_")] = layer.weight.shape
        saved = {}
        for layer, shape in shapes.items():
            tensors, _ = lycoris_change(torch.Size(shape), "lora", 2)
            if file["prefix"].endswith("_"):
                tensors["alpha"] = torch.tensor(1.5)
            else:
                tensors = dict(zip(("lora_A.weight", "lora_B.weight"), tensors.values()))
            saved |= {f"{layer}.{role}": tensor for role, tensor in tensors.items()}
        save_file(saved, folder / f"{file['name']}.safetensors")
    for file in files:
        pipeline.load_lora_weights(folder, weight_name=f"{file['name']}.safetensors", adapter_name=file["name"])
    pipeline.set_adapters([file["name"] for file in files], [file["scale"] for file in files])


def with_fused_formulas(pipeline, folder: Path, files: list) -> None:
    """As `with_formulas`, on the weights as the original network holds them."""
    for file in files:
        saved = {}
        for path, layers in original_layers(pipeline, file["renamings"]).items():
            # The original FLUX.2 has the shift of its last modulation first, and diffusers the scale.
            turn = len(layers[0].weight) // 2 if path == file.get("swapped") else 0
            tensors, changed = lycoris_adapter(torch.cat([layer.weight.data for layer in layers]).roll(turn, 0), file)
            for layer, rows in zip(layers, changed.roll(turn, 0).chunk(len(layers))):
                layer.weight.data = rows
            saved |= {f"{original_name(file, path)}.{role}": tensor for role, tensor in tensors.items()}
        save_file(saved, folder / f"{file['name']}.safetensors")


def draw(pipeline, job: dict) -> torch.Tensor:
    if "make" not in job:
        return stable_diffusion.draw(pipeline, job)
    # Z-Image's pipeline writes its chat template into the list of prompts.
    return flow_models.draw(pipeline, copy.deepcopy(job))["images"].contiguous()


torch.set_num_threads(1)
for job in json.load(sys.stdin):
    torch.manual_seed(0)
    root = Path(job["folder"])
    (flow_models if "make" in job else stable_diffusion).make_pipeline(root, job)
    plain = stable_diffusion.load_pipeline(root, job)
    images = {"plain": draw(plain, job)}
    for case, (method, *files) in job["cases"].items():
        adapted = copy.deepcopy(plain)
        globals()[method](adapted, root, files)
        images[case] = draw(adapted, job)
    save_file(images, root / "expected.safetensors")
