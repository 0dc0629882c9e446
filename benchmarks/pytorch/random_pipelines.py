"""Writes diffusers folders of today's models at their real shapes, with random weights, and never holds a network whole."""

import json
import sys
from pathlib import Path

import diffusers
import torch
import transformers as hf
from tokenizers.pre_tokenizers import ByteLevel

sys.path.append(str(Path(__file__).parents[2] / "suites" / "diffusers"))
from stable_diffusion import END, make_tokenizer

# A prime length, so that no two rows of a weight are alike.
POOL = 2 * torch.rand(2**24 - 3, generator=torch.manual_seed(0)) - 1
TYPES = {torch.float16: "F16", torch.bfloat16: "BF16", torch.int64: "I64"}
VAE = {
    "block_out_channels": [128, 256, 512, 512],
    "layers_per_block": 2,
    "down_block_types": ["DownEncoderBlock2D"] * 4,
    "up_block_types": ["UpDecoderBlock2D"] * 4,
    "sample_size": 1024,
}
CHAT = """<|im_start|>user\n{{ messages[0].content }}<|im_end|>\n<|im_start|>assistant\n
{%- if not enable_thinking %}{{ '\\n<think>\\n\\n</think>\\n\\n' }}{% endif %}"""


def random_like(name: str, tensor: torch.Tensor) -> torch.Tensor:
    """As PyTorch starts a layer, but with scales near 1 and biases near 0."""
    if not tensor.is_floating_point():
        return torch.zeros(tensor.shape, dtype=tensor.dtype)
    start = int(torch.randint(len(POOL), ()))
    draws = POOL.roll(-start) if start + tensor.numel() > len(POOL) else POOL[start : start + tensor.numel()]
    if tensor.ndim > 1:
        draws = draws * (1 if "embed_tokens" in name or "token_embedding" in name else tensor[0].numel() ** -0.5)
    else:
        draws = 0.1 * draws + name.endswith(("weight", "running_var"))
    return draws.to(tensor.dtype).repeat(-(-tensor.numel() // len(draws)))[: tensor.numel()]


def write_weights(path: Path, tensors: dict[str, torch.Tensor]) -> None:
    header, offset = {"__metadata__": {"format": "pt"}}, 0
    for name, tensor in tensors.items():
        header[name] = {"dtype": TYPES[tensor.dtype], "shape": list(tensor.shape), "data_offsets": [offset, offset + tensor.nbytes]}
        offset += tensor.nbytes
    text = json.dumps(header).encode()
    text += b" " * (-len(text) % 8)
    with path.open("wb") as file:
        file.write(len(text).to_bytes(8, "little") + text)
        for name, tensor in tensors.items():
            file.write(random_like(name, tensor).reshape(-1).view(torch.uint8).numpy())


def write_pipeline(folder: Path, kind: str, dtype: torch.dtype, parts: dict, **settings) -> None:
    """The networks among `parts` have shapes and no values. The index comes last, and so marks a whole folder."""
    index = {"_class_name": kind, "_diffusers_version": diffusers.__version__, **settings}
    for name, part in parts.items():
        index[name] = [type(part).__module__.split(".")[0], type(part).__name__]
        if not isinstance(part, torch.nn.Module):
            part.save_pretrained(folder / name)
            continue
        is_text = isinstance(part, hf.PreTrainedModel)
        (part.config.save_pretrained if is_text else part.save_config)(folder / name)
        tensors = {key: tensor for key, tensor in part.to(dtype).state_dict().items() if key != "lm_head.weight"}
        write_weights(folder / name / ("model.safetensors" if is_text else "diffusion_pytorch_model.safetensors"), tensors)
    (folder / "model_index.json").write_text(json.dumps(index))


def sdxl(folder: Path) -> None:
    def clip(width: int, depth: int, **more) -> hf.CLIPTextConfig:
        sizes = {"hidden_size": width, "intermediate_size": 4 * width, "projection_dim": width}
        return hf.CLIPTextConfig(num_hidden_layers=depth, num_attention_heads=width // 64, eos_token_id=2, **sizes, **more)

    with torch.device("meta"):
        networks = {
            "unet": diffusers.UNet2DConditionModel(
                sample_size=128,
                block_out_channels=[320, 640, 1280],
                down_block_types=["DownBlock2D", "CrossAttnDownBlock2D", "CrossAttnDownBlock2D"],
                up_block_types=["CrossAttnUpBlock2D", "CrossAttnUpBlock2D", "UpBlock2D"],
                attention_head_dim=[5, 10, 20],
                transformer_layers_per_block=[1, 2, 10],
                cross_attention_dim=2048,
                use_linear_projection=True,
                addition_embed_type="text_time",
                addition_time_embed_dim=256,
                projection_class_embeddings_input_dim=2816,
            ),
            "vae": diffusers.AutoencoderKL(**VAE, scaling_factor=0.13025),
            "text_encoder": hf.CLIPTextModel(clip(768, 12)),
            "text_encoder_2": hf.CLIPTextModelWithProjection(clip(1280, 32, hidden_act="gelu")),
        }
    betas = {"beta_schedule": "scaled_linear", "beta_start": 0.00085, "beta_end": 0.012}
    others = {name: make_tokenizer(folder / name, 77, pad) for name, pad in {"tokenizer": END, "tokenizer_2": "!"}.items()}
    others["scheduler"] = diffusers.EulerDiscreteScheduler(**betas, timestep_spacing="trailing")
    write_pipeline(folder, "StableDiffusionXLPipeline", torch.float16, networks | others)


def qwen3() -> dict:
    """The tokenizer knows only bytes."""
    tokenizer = hf.Qwen2Tokenizer(vocab={token: index for index, token in enumerate(sorted(ByteLevel.alphabet()))}, merges=[])
    tokenizer.add_tokens(["<|im_start|>", "<|im_end|>", "<think>", "</think>"])
    tokenizer.chat_template = CHAT
    sizes = {"hidden_size": 2560, "intermediate_size": 9728, "num_hidden_layers": 36, "num_attention_heads": 32, "num_key_value_heads": 8}
    with torch.device("meta"):
        encoder = hf.Qwen3ForCausalLM(hf.Qwen3Config(vocab_size=151936, head_dim=128, rope_theta=1e6, tie_word_embeddings=True, **sizes))
    return {"tokenizer": tokenizer, "text_encoder": encoder}


def klein(folder: Path) -> None:
    sizes = {"num_layers": 5, "num_single_layers": 20, "num_attention_heads": 24, "joint_attention_dim": 7680}
    with torch.device("meta"):
        networks = {"transformer": diffusers.Flux2Transformer2DModel(**sizes, guidance_embeds=False), "vae": diffusers.AutoencoderKLFlux2(**VAE)}
    scheduler = diffusers.FlowMatchEulerDiscreteScheduler(shift=3, use_dynamic_shifting=True)
    write_pipeline(folder, "Flux2KleinPipeline", torch.bfloat16, networks | qwen3() | {"scheduler": scheduler}, is_distilled=True)


def z_image(folder: Path) -> None:
    latents = {"latent_channels": 16, "scaling_factor": 0.3611, "shift_factor": 0.1159, "use_quant_conv": False, "use_post_quant_conv": False}
    with torch.device("meta"):
        networks = {"transformer": diffusers.ZImageTransformer2DModel(), "vae": diffusers.AutoencoderKL(**VAE, **latents)}
    scheduler = diffusers.FlowMatchEulerDiscreteScheduler(shift=3)
    write_pipeline(folder, "ZImagePipeline", torch.bfloat16, networks | qwen3() | {"scheduler": scheduler})


WRITERS = {"sdxl": sdxl, "klein": klein, "z-image": z_image}

if __name__ == "__main__":
    WRITERS[sys.argv[1]](Path(sys.argv[2]))
