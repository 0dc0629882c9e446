"""Writes a diffusers folder as one file under the original names: original_files.py FOLDER FILE [--network]."""

import json
import re
import sys
from pathlib import Path

import torch
from safetensors.torch import load_file, save_file

Tensors = dict[str, torch.Tensor]


def read_part(folder: Path) -> Tensors:
    files = sorted(folder.glob("*.safetensors"))
    return {name: tensor for file in files for name, tensor in load_file(file).items()}


def renamed(tensors: Tensors, *changes: tuple) -> Tensors:
    """Applies each change in turn. Tensors whose names end up differing only in «0», «1» and «2» are joined."""
    groups: dict[str, dict] = {}
    for name, tensor in tensors.items():
        for pattern, replacement in changes:
            name = re.sub(pattern, replacement, name)
        groups.setdefault(re.sub("«.»", "", name), {})[name] = tensor
    return {
        name: torch.cat([group[key] for key in sorted(group)]) if len(group) > 1 else next(iter(group.values()))
        for name, group in groups.items()
    }


def place(match: re.Match) -> str:
    return f"«{'qkv'.index(match[1])}»"


def unet(tensors: Tensors, config: dict) -> Tensors:
    stride = config["layers_per_block"] + 1
    kind = {"resnets": 0, "attentions": 1}
    attends = ["Attn" in block for block in config["up_block_types"]]
    resnet = {"norm1": "in_layers.0", "conv1": "in_layers.2", "norm2": "out_layers.0", "conv2": "out_layers.3"}
    resnet |= {"time_emb_proj": "emb_layers.1", "conv_shortcut": "skip_connection"}
    return renamed(
        tensors,
        (r"(resnets\.\d+\.)(\w+)", lambda m: m[1] + resnet[m[2]]),
        (r"down_blocks\.(\d)\.(resnets|attentions)\.(\d)", lambda m: f"input_blocks.{stride * int(m[1]) + int(m[3]) + 1}.{kind[m[2]]}"),
        (r"down_blocks\.(\d)\.downsamplers\.0\.conv", lambda m: f"input_blocks.{stride * (int(m[1]) + 1)}.0.op"),
        (r"up_blocks\.(\d)\.(resnets|attentions)\.(\d)", lambda m: f"output_blocks.{stride * int(m[1]) + int(m[3])}.{kind[m[2]]}"),
        (r"up_blocks\.(\d)\.upsamplers\.0", lambda m: f"output_blocks.{stride * (int(m[1]) + 1) - 1}.{1 + attends[int(m[1])]}"),
        (r"mid_block\.(resnets|attentions)\.(\d)", lambda m: f"middle_block.{2 * int(m[2]) + kind[m[1]]}"),
        (r"^time_embedding\.linear_(\d)", lambda m: f"time_embed.{2 * int(m[1]) - 2}"),
        (r"^add_embedding\.linear_(\d)", lambda m: f"label_emb.0.{2 * int(m[1]) - 2}"),
        ("^conv_in", "input_blocks.0.0"),
        ("^conv_norm_out", "out.0"),
        ("^conv_out", "out.2"),
    )


def flux2(tensors: Tensors, _: dict) -> Tensors:
    swapped = torch.cat(tensors["norm_out.linear.weight"].chunk(2)[::-1])
    return renamed(
        tensors | {"norm_out.linear.weight": swapped},
        (r"attn\.to_([qkv])\.", lambda m: f"img_attn.qkv{place(m)}."),
        (r"attn\.add_([qkv])_proj", lambda m: f"txt_attn.qkv{place(m)}"),
        (r"attn\.to_out\.0", "img_attn.proj"),
        (r"attn\.to_add_out", "txt_attn.proj"),
        (r"attn\.to_qkv_mlp_proj", "linear1"),
        (r"attn\.to_out", "linear2"),
        (r"attn\.norm_added_", "txt_attn.norm_"),
        (r"^(single_\w+\.\d+\.)attn\.", r"\1"),
        (r"\.attn\.", ".img_attn."),
        (r"norm_([qk])\.weight", lambda m: f"norm.{'query' if m[1] == 'q' else 'key'}_norm.scale"),
        (r"ff(_context)?\.linear_(in|out)", lambda m: f"{'txt' if m[1] else 'img'}_mlp.{0 if m[2] == 'in' else 2}"),
        ("^transformer_blocks", "double_blocks"),
        ("^single_transformer_blocks", "single_blocks"),
        ("^x_embedder", "img_in"),
        ("^context_embedder", "txt_in"),
        (r"^time_guidance_embed\.(time|guidance)\w+\.linear_(\d)", lambda m: f"{m[1]}_in.{'in' if m[2] == '1' else 'out'}_layer"),
        (r"(stream_modulation\w*)\.linear", r"\1.lin"),
        (r"^norm_out\.linear", "final_layer.adaLN_modulation.1"),
        ("^proj_out", "final_layer.linear"),
    )


def z_image(tensors: Tensors, _: dict) -> Tensors:
    return renamed(
        tensors,
        (r"to_([qkv])\.", lambda m: f"qkv{place(m)}."),
        (r"to_out\.0", "out"),
        (r"attention\.norm_([qk])", r"attention.\1_norm"),
        (r"^all_(\w+)\.2-1", r"\1"),
    )


def autoencoder(tensors: Tensors, config: dict) -> Tensors:
    last = len(config["block_out_channels"]) - 1
    original = renamed(
        tensors,
        (r"mid_block\.resnets\.(\d)", lambda m: f"mid.block_{int(m[1]) + 1}"),
        (r"mid_block\.attentions\.0", "mid.attn_1"),
        (r"up_blocks\.(\d)", lambda m: f"up.{last - int(m[1])}"),
        ("down_blocks", "down"),
        ("resnets", "block"),
        (r"samplers\.0", "sample"),
        ("conv_shortcut", "nin_shortcut"),
        ("conv_norm_out", "norm_out"),
        ("group_norm", "norm"),
        (r"to_out\.0", "proj_out"),
        (r"to_([qkv])\.", r"\1."),
    )
    return {name: tensor[..., None, None] if tensor.ndim == 2 else tensor for name, tensor in original.items()}


def clip(tensors: Tensors) -> Tensors:
    return renamed(tensors, (r"^(text_model\.)?", "transformer.text_model."))


def open_clip(tensors: Tensors) -> Tensors:
    original = renamed(
        tensors,
        (r"^text_model\.", ""),
        (r"self_attn\.([qkv])_proj\.", lambda m: f"attn.in_proj{place(m)}_"),
        ("self_attn", "attn"),
        (r"encoder\.layers", "transformer.resblocks"),
        ("final_layer_norm", "ln_final"),
        ("layer_norm", "ln_"),
        ("fc1", "c_fc"),
        ("fc2", "c_proj"),
        (r"embeddings\.position_embedding\.weight", "positional_embedding"),
        (r"embeddings\.", ""),
    )
    table = original["positional_embedding"]
    projection = original.pop("text_projection.weight", None)
    if projection is None:
        # Stable Diffusion 2's files have a projection and a last layer, which it never uses.
        projection = torch.eye(table.shape[1], dtype=table.dtype)
        layers = sum(name.endswith("ln_1.bias") for name in original)
        original |= {name.replace(".0.", f".{layers}."): tensor.clone() for name, tensor in original.items() if ".0." in name}
    return renamed(original | {"text_projection": projection.T.contiguous(), "logit_scale": torch.tensor(4.6)}, ("^", "model."))


def config_of(part: Path) -> dict:
    return json.loads((part / "config.json").read_text())


def network(folder: Path) -> Tensors:
    part = folder / ("unet" if (folder / "unet").exists() else "transformer")
    config = config_of(part)
    writers = {"UNet2DConditionModel": unet, "Flux2Transformer2DModel": flux2, "ZImageTransformer2DModel": z_image}
    return writers[config["_class_name"]](read_part(part), config)


def whole(folder: Path) -> Tensors:
    text = read_part(folder / "text_encoder")
    parts = {"model.diffusion_model": network(folder)}
    vae = autoencoder(read_part(folder / "vae"), config_of(folder / "vae"))
    if (folder / "transformer").exists():
        parts |= {"vae": vae, "text_encoders.qwen3_4b.transformer": text}
    elif (folder / "text_encoder_2").exists():
        second = open_clip(read_part(folder / "text_encoder_2"))
        parts |= {"first_stage_model": vae, "conditioner.embedders.0": clip(text), "conditioner.embedders.1": second}
    else:
        is_second = config_of(folder / "text_encoder")["hidden_act"] == "gelu"
        parts |= {"first_stage_model": vae, "cond_stage_model": (open_clip if is_second else clip)(text)}
    return {f"{prefix}.{name}": tensor for prefix, tensors in parts.items() for name, tensor in tensors.items()}


if __name__ == "__main__":
    save_file((network if "--network" in sys.argv[3:] else whole)(Path(sys.argv[1])), sys.argv[2])
