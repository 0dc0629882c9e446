"""For each job, saves a pipeline of FLUX.2 klein or Z-Image with random weights, or records what diffusers computes with one."""

import json
import sys
from pathlib import Path
from unittest import mock

import diffusers
import numpy
import torch
import transformers
from diffusers.models.autoencoders.vae import DiagonalGaussianDistribution
from PIL import Image
from safetensors.torch import load_file, save_file
from stable_diffusion import load_pipeline, shaken
from tokenizers.pre_tokenizers import ByteLevel

TEMPLATE = (
    "{% for message in messages %}<|im_start|>{{ message.role }}\n{{ message.content }}<|im_end|>\n{% endfor %}"
    "{% if add_generation_prompt %}<|im_start|>assistant\n{% if not enable_thinking %}<think></think>{% endif %}{% endif %}"
)
TEXT = {"hidden_size": 8, "intermediate_size": 8, "num_attention_heads": 2, "num_key_value_heads": 1, "head_dim": 4, "initializer_range": 0.3}
VAE = {
    "block_out_channels": [8, 8],
    "down_block_types": ["DownEncoderBlock2D"] * 2,
    "up_block_types": ["UpDecoderBlock2D"] * 2,
    "layers_per_block": 1,
    "norm_num_groups": 4,
    "latent_channels": 2,
}
FLUX2 = {
    "in_channels": 8,
    "num_layers": 2,
    "num_single_layers": 2,
    "attention_head_dim": 12,
    "num_attention_heads": 2,
    "joint_attention_dim": 24,
    "axes_dims_rope": [2, 4, 4, 2],
    "guidance_embeds": False,
}
Z_IMAGE = {"in_channels": 2, "dim": 24, "n_layers": 2, "n_refiner_layers": 1, "n_heads": 2, "n_kv_heads": 2, "cap_feat_dim": 8, "axes_dims": [4, 4, 4]}


def make_tokenizer() -> transformers.Qwen2Tokenizer:
    merges = [("c", "a"), ("ca", "t")]
    words = [*sorted(ByteLevel.alphabet()), *map("".join, merges)]
    tokenizer = transformers.Qwen2Tokenizer({word: index for index, word in enumerate(words)}, merges, chat_template=TEMPLATE)
    tokenizer.add_special_tokens({"extra_special_tokens": ["<|im_start|>", "<|im_end|>"]})
    return tokenizer


def make_pipeline(folder: Path, job: dict) -> None:
    """`make` is "klein" or "z-image". The job's `transformer`, `vae`, `scheduler` and `index` change those configs."""
    tokenizer = make_tokenizer()
    network, vae, scheduler = (job.get(part, {}) for part in ("transformer", "vae", "scheduler"))
    if job["make"] == "klein":
        kind, depth, scheduler = diffusers.Flux2KleinPipeline, 28, {"use_dynamic_shifting": True} | scheduler
        network, vae = diffusers.Flux2Transformer2DModel(**FLUX2 | network), diffusers.AutoencoderKLFlux2(**VAE | vae)
        vae.bn.running_mean.normal_(0, 0.2)
        vae.bn.running_var.uniform_(0.01, 0.3)
    else:
        kind, depth, scheduler = diffusers.ZImagePipeline, 3, {"shift": 3.0} | scheduler
        plain = {"scaling_factor": 0.3611, "shift_factor": 0.1159, "use_quant_conv": False, "use_post_quant_conv": False}
        network, vae = diffusers.ZImageTransformer2DModel(**Z_IMAGE | network), diffusers.AutoencoderKL(**VAE | plain | vae)
        network.x_pad_token.data.normal_()
        network.cap_pad_token.data.normal_()
    text = transformers.Qwen3Config(vocab_size=len(tokenizer), num_hidden_layers=depth, tie_word_embeddings=True, **TEXT)
    encoder = transformers.Qwen3ForCausalLM(text)
    parts = {"transformer": shaken(network), "vae": shaken(vae), "text_encoder": shaken(encoder), "tokenizer": tokenizer}
    kind(diffusers.FlowMatchEulerDiscreteScheduler(**scheduler), **parts, **job.get("index", {})).save_pretrained(folder)


def packed(latents: torch.Tensor) -> torch.Tensor:
    return diffusers.Flux2KleinPipeline._patchify_latents(latents)


def forward(pipeline: diffusers.DiffusionPipeline, x: torch.Tensor, times: torch.Tensor, text: torch.Tensor, lengths: list[int]) -> torch.Tensor:
    """The velocity, noise − x0, as each pipeline gets it from its network."""
    if isinstance(pipeline, diffusers.ZImagePipeline):
        captions = [row[:length] for row, length in zip(text, lengths)]
        return -torch.stack(pipeline.transformer(list(x.unsqueeze(2)), 1 - times, captions).sample).squeeze(2)
    patches = packed(x)
    places = {"img_ids": pipeline._prepare_latent_ids(patches), "txt_ids": pipeline._prepare_text_ids(text)}
    tokens = pipeline.transformer(pipeline._pack_latents(patches), text, times, **places).sample
    return pipeline._unpatchify_latents(tokens.mT.reshape(patches.shape))


def differentiate(pipeline: diffusers.DiffusionPipeline, job: dict) -> dict[str, torch.Tensor]:
    x, text = torch.randn(job["shape"]), torch.randn(job["textShape"])
    output = forward(pipeline, x.movedim(-1, 1).contiguous(), torch.tensor(job["times"]), text, job["lengths"]).movedim(1, -1)
    upstream = torch.randn_like(output)
    (output * upstream).mean().backward()
    gradients = {name: weight.grad for name, weight in pipeline.transformer.named_parameters()}
    return {"x": x, "text": text, "output": output, "upstream": upstream} | gradients


def draw(pipeline: diffusers.DiffusionPipeline, job: dict) -> dict[str, torch.Tensor]:
    """With the noise of `inputs`, and with the mean of each image's latent. Channels come last, in [-1, 1]."""
    inputs = {name: tensor.movedim(-1, 1).contiguous() for name, tensor in load_file(job["inputs"]).items()}
    noise = inputs.pop("noise")
    noise = packed(noise) if "Flux2" in type(pipeline).__name__ else noise
    if "image" in inputs:
        inputs["image"] = (inputs["image"] + 1) / 2
    if "references" in job:
        inputs["image_reference" if "image" in inputs else "image"] = [Image.open(path) for path in job["references"]]
    with mock.patch("torch.randn", lambda *_, **__: noise), mock.patch.object(DiagonalGaussianDistribution, "sample", lambda self, _=None: self.mean):
        return {"images": (2 * pipeline(**job["call"], **inputs, output_type="pt").images - 1).movedim(1, -1)}


def prepare(pipeline: diffusers.DiffusionPipeline, job: dict) -> dict[str, torch.Tensor]:
    """A picture as klein shrinks it."""
    picture = pipeline.image_processor._resize_to_target_area(Image.open(job["shrink"]), job["maxPixels"])
    return {"images": torch.from_numpy(numpy.array(picture))[None] / 127.5 - 1}


def run(folder: Path, job: dict) -> None:
    torch.manual_seed(0)
    if "make" in job:
        return make_pipeline(folder, job)
    pipeline = load_pipeline(Path(job["from"]), job)
    if "pipeline" in job:
        pipeline = getattr(diffusers, job["pipeline"]).from_pretrained(job["from"])
        pipeline.set_progress_bar_config(disable=True)
    results = (differentiate if "times" in job else prepare if "shrink" in job else draw)(pipeline, job)
    folder.mkdir(exist_ok=True)
    save_file({name: tensor.detach().contiguous() for name, tensor in results.items()}, folder / "expected.safetensors")


if __name__ == "__main__":
    torch.set_num_threads(1)
    for each in json.load(sys.stdin):
        run(Path(each["folder"]), each)
