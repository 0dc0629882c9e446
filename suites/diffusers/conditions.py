"""Gives a diffusers network our weights and our three kinds of condition, and records its output and gradients."""

import json
import sys
from pathlib import Path

import diffusers
import torch
import torch.nn.functional as F
from safetensors.torch import load_file, save_file

torch.set_num_threads(1)
folder, name, config = Path(sys.argv[1]), sys.argv[2], json.loads(sys.argv[3])
given = load_file(folder / "inputs.safetensors")
ours = {key: value.requires_grad_() for key, value in load_file(folder / "weights.safetensors").items()}


def linear(path: str, x: torch.Tensor) -> torch.Tensor:
    return x @ ours[f"{path}.weight"] + ours[f"{path}.bias"]


def cross_attention(path: str, tokens: torch.Tensor, heads: int) -> torch.Tensor:
    sources = {"to_q": tokens, "to_k": given["sequence"], "to_v": given["sequence"]}
    q, k, v = (linear(f"{path}.{part}", x).unflatten(2, (heads, -1)).transpose(1, 2) for part, x in sources.items())
    mixed = F.scaled_dot_product_attention(q, k, v, attn_mask=given["mask"].bool()[:, None, None])
    return linear(f"{path}.to_out.0", mixed.transpose(1, 2).flatten(2))


def add_vector(module: torch.nn.Module, path: str) -> None:
    vector = F.pad(given["vector"], (0, 1))
    module.register_forward_hook(lambda _, __, y: y + linear(f"{path}.linear_2", F.silu(linear(f"{path}.linear_1", vector))))


def attend_after(module: torch.nn.Module, path: str) -> None:
    def hook(_: torch.nn.Module, __: tuple, y: torch.Tensor) -> torch.Tensor:
        normed = F.group_norm(y, config["norm_num_groups"], ours[f"{path}.group_norm.weight"], ours[f"{path}.group_norm.bias"])
        return y + cross_attention(path, normed.flatten(2).transpose(1, 2), y.shape[1] // 8).transpose(1, 2).reshape(y.shape)

    module.register_forward_hook(hook)


def torch_layout(key: str) -> torch.Tensor:
    value = ours[key]
    if value.ndim == 4:
        return value.permute(3, 2, 0, 1)
    return value.T if value.ndim == 2 and not key.endswith(("class_embedding.weight", "embedding_table.weight")) else value


network = getattr(diffusers, name)(**config).eval()
if name == "UNet2DModel":
    add_vector(network.time_embedding, "add_embedding")
    for key in ours:
        if "cross_attentions" in key and key.endswith(".to_q.weight"):
            path = key.removesuffix(".to_q.weight")
            attend_after(network.get_submodule(path.replace("cross_attentions", "resnets")), path)
else:
    for index, block in enumerate(network.transformer_blocks):
        path = f"transformer_blocks.{index}"
        add_vector(block.norm1.emb, f"{path}.norm1.emb.vector_embedder")
        block.norm2 = torch.nn.LayerNorm(block.dim, eps=1e-6, elementwise_affine=False)
        block.attn2 = lambda tokens, path=path, **_: cross_attention(f"{path}.attn2", tokens, config["num_attention_heads"])

x = given["x"].permute(0, 3, 1, 2)
image = F.interpolate(given["image"].permute(0, 3, 1, 2), x.shape[2:], mode="bilinear")
arguments = {"timestep": given["times"], "class_labels": given["labels"].long()}
weights = {key: torch_layout(key) for key, _ in network.named_parameters()}
output = torch.func.functional_call(network, weights, torch.cat([x, image], 1), arguments).sample.permute(0, 2, 3, 1)
(output * given["upstream"]).sum().backward()
save_file({"output": output.detach().contiguous()} | {key: value.grad.contiguous() for key, value in ours.items()}, folder / "expected.safetensors")
