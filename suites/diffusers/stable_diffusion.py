"""For each job, saves a Stable Diffusion pipeline with random weights, and records what diffusers draws with it."""

import json
import sys
import warnings
from pathlib import Path
from unittest import mock

import diffusers
import torch
import transformers
from diffusers.models.autoencoders.vae import DiagonalGaussianDistribution
from diffusers.pipelines.stable_diffusion import StableDiffusionSafetyChecker
from peft import LoraConfig, get_peft_model
from peft.utils import get_peft_model_state_dict
from safetensors.torch import load_file, save_file
from tokenizers.pre_tokenizers import ByteLevel

warnings.simplefilter("ignore")
diffusers.logging.set_verbosity(diffusers.logging.CRITICAL)
transformers.logging.set_verbosity_error()
for library in (diffusers, transformers):
    library.utils.logging.disable_progress_bar()

START, END = "<|startoftext|>", "<|endoftext|>"


def make_tokenizer(folder: Path, length: int, pad: str) -> transformers.CLIPTokenizer:
    """In the files of the published folders, which have no tokenizer.json."""
    letters = sorted(ByteLevel.alphabet())
    merges = ["c a", "ca t</w>", "r e", "re d</w>"]
    words = [*letters, *(f"{letter}</w>" for letter in letters), *(pair.replace(" ", "") for pair in merges), START, END]
    special = {"bos_token": START, "eos_token": END, "unk_token": END, "pad_token": pad}
    folder.mkdir(parents=True)
    (folder / "vocab.json").write_text(json.dumps({word: index for index, word in enumerate(words)}))
    (folder / "merges.txt").write_text("\n".join(["#version: 0.2", *merges, ""]))
    (folder / "special_tokens_map.json").write_text(json.dumps(special))
    (folder / "tokenizer_config.json").write_text(json.dumps({"model_max_length": length, "tokenizer_class": "CLIPTokenizer", **special}))
    return transformers.CLIPTokenizer.from_pretrained(folder)


def shaken(network: torch.nn.Module) -> torch.nn.Module:
    """Norms and biases start at 1 and 0, where a mix-up among them would not show."""
    for weight in network.parameters():
        if weight.ndim == 1:
            weight.data += 0.1 * torch.randn_like(weight)
    return network.eval()


def make_pipeline(folder: Path, job: dict) -> diffusers.DiffusionPipeline:
    torch.manual_seed(0)
    tokenizer = make_tokenizer(folder / "tokenizer", job["text"]["max_position_embeddings"], job.get("pad", END))
    scheduler, settings = job["scheduler"]
    parts = {
        "unet": shaken(diffusers.UNet2DConditionModel(**job["unet"])),
        "vae": shaken(getattr(diffusers, job.get("vaeClass", "AutoencoderKL"))(**job["vae"])),
        "text_encoder": shaken(transformers.CLIPTextModel(transformers.CLIPTextConfig(**{"vocab_size": len(tokenizer), **job["text"]}))),
    }
    kind = job.get("pipeline", "StableDiffusionPipeline")
    index = {"_class_name": kind, "_diffusers_version": diffusers.__version__}
    index |= {"scheduler": ["diffusers", scheduler], "tokenizer": ["transformers", "CLIPTokenizer"]}
    if "text2" in job:
        second = make_tokenizer(folder / "tokenizer_2", job["text2"]["max_position_embeddings"], "!")
        config = transformers.CLIPTextConfig(**{"vocab_size": len(second), "eos_token_id": 2, **job["text2"]})
        parts["text_encoder_2"] = shaken(transformers.CLIPTextModelWithProjection(config))
        index |= {"tokenizer_2": index["tokenizer"], **job.get("index", {})}
    for name, network in parts.items():
        network.to(getattr(torch, job.get("dtype", "float32"))).save_pretrained(folder / name, variant=job.get("variant"))
        index[name] = [type(network).__module__.split(".")[0], type(network).__name__]
    getattr(diffusers, scheduler)(**settings).save_pretrained(folder / "scheduler")
    for file, keys in job.get("leftovers", {}).items():
        (folder / file).write_text(json.dumps(json.loads((folder / file).read_text()) | keys))
    (folder / "model_index.json").write_text(json.dumps(index | {"safety_checker": [None, None], "feature_extractor": [None, None]}))
    return load_pipeline(folder, job)


def load_pipeline(folder: Path, job: dict) -> diffusers.DiffusionPipeline:
    pipeline = diffusers.DiffusionPipeline.from_pretrained(folder, variant=job.get("variant"), torch_dtype=torch.float32)
    pipeline.set_progress_bar_config(disable=True)
    return pipeline


def write_lora(folder: Path, pipeline: diffusers.DiffusionPipeline, layout: str) -> None:
    """Adapters of rank 2 on linear layers, convolutions and the text encoder, with an alpha for each part."""
    targets = {"unet": ["to_q", "to_v", "to_out.0", "proj_in", "ff.net.2"], "text_encoder": ["q_proj", "out_proj", "fc1"]}
    targets["unet"] += ["conv1", "downsamplers.0.conv"]
    arguments, kohya = {}, {}
    for (part, modules), alpha in zip(targets.items(), (3, 1)):
        config = LoraConfig(r=2, lora_alpha=alpha, target_modules=modules, init_lora_weights=False)
        getattr(pipeline, part).add_adapter(config)
        tensors = get_peft_model_state_dict(getattr(pipeline, part))
        arguments |= {f"{part}_lora_layers": tensors, f"{part}_lora_adapter_metadata": config.to_dict()}
        for key, tensor in tensors.items():
            path, matrix, _ = key.removeprefix("text_model.").rsplit(".", 2)
            name = ("lora_unet_" if part == "unet" else "lora_te_text_model_") + path.replace(".", "_")
            kohya[f"{name}.{'lora_down' if matrix == 'lora_A' else 'lora_up'}.weight"] = tensor.contiguous()
            kohya[f"{name}.alpha"] = torch.tensor(float(alpha))
    if layout == "kohya":
        save_file(kohya, folder / "lora.safetensors")
    elif layout == "te1":
        save_file({key.replace("lora_te_", "lora_te1_"): tensor for key, tensor in kohya.items()}, folder / "lora.safetensors")
    else:
        pipeline.save_lora_weights(folder, weight_name="lora.safetensors", **arguments)


def write_peft(folder: Path, pipeline: diffusers.DiffusionPipeline, parts: dict) -> None:
    """peft's own folder for each part. The UNet's is a .bin."""
    for part, settings in parts.items():
        adapted = get_peft_model(getattr(pipeline, part), LoraConfig(init_lora_weights=False, **settings))
        adapted.eval().save_pretrained(folder / "peft" / part, safe_serialization=part != "unet")


def add_safety_checker(folder: Path, pipeline: diffusers.DiffusionPipeline, job: dict) -> None:
    """With one concept, on which the second image gets the job's score and the first a much lower one."""
    settings = job["safetyChecker"]
    vision = {"hidden_size": 16, "intermediate_size": 24, "num_hidden_layers": 2, "num_attention_heads": 2, "image_size": 12, "patch_size": 4}
    checker = shaken(StableDiffusionSafetyChecker(transformers.CLIPConfig(vision_config=vision, projection_dim=8)))
    processor = transformers.CLIPImageProcessor(**settings["processor"])
    pictures = pipeline.image_processor.postprocess(draw(pipeline, job).movedim(-1, 1), output_type="pil")
    with torch.no_grad():
        embeddings = checker.visual_projection(checker.vision_model(processor(pictures, return_tensors="pt").pixel_values)[1])
        first, second = torch.nn.functional.normalize(embeddings)
        concept = torch.nn.functional.normalize(second - first, dim=0)
        checker.concept_embeds[5] = 3 * concept
        checker.concept_embeds_weights[5] = concept @ second - settings["score"]
        if settings.get("specialCare"):
            checker.special_care_embeds_weights[1] = -1
    pipeline.register_modules(safety_checker=checker, feature_extractor=processor)
    checker.save_pretrained(folder / "safety_checker")
    processor.save_pretrained(folder / "feature_extractor")
    pipeline.save_config(folder)


def write_inversion(path: Path, pipeline: diffusers.DiffusionPipeline, word: str) -> None:
    """Three vectors for each encoder, in the layout that the file's name stands for. The pipeline loads them too."""
    encoders = {"clip_l": "", "clip_g": "_2"} if hasattr(pipeline, "text_encoder_2") else {"emb_params": ""}
    tensors = {}
    for key, suffix in encoders.items():
        encoder, tokenizer = getattr(pipeline, f"text_encoder{suffix}"), getattr(pipeline, f"tokenizer{suffix}")
        vectors = tensors[key] = torch.randn(3, encoder.config.hidden_size)
        pipeline.load_textual_inversion(vectors, token=word, text_encoder=encoder, tokenizer=tokenizer)
    if path.suffix == ".pt":
        torch.save({"string_to_token": {"*": 265}, "string_to_param": {"*": torch.nn.Parameter(vectors)}, "name": "old", "step": 9}, path)
    elif path.suffix == ".bin":
        torch.save({word: vectors}, path)
    else:
        save_file(tensors, path)


@torch.no_grad()
def call_of(pipeline: diffusers.DiffusionPipeline, job: dict) -> dict:
    """With `windows`, a prompt and its negative are lists of windows, each a text and the weights of its first tokens."""
    call = dict(job["call"])
    skip = call.pop("clip_skip", None)
    # For clip_skip, diffusers looks for the final norm where transformers 4 had it.
    if skip:
        vars(pipeline.text_encoder)["text_model"] = pipeline.text_encoder
    for half, windows in zip(("", "negative_"), job.get("windows", [])):
        rows = []
        for text, weights in windows:
            # diffusers would leave the negative prompt out of clip_skip.
            sequence, _, *pooled = pipeline.encode_prompt(text, device="cpu", num_images_per_prompt=1, do_classifier_free_guidance=False, clip_skip=skip)
            factors = torch.tensor([1, *weights, *[1] * (sequence.shape[1] - 1 - len(weights))])[:, None]
            parts = sequence[0].tensor_split([job["text"]["hidden_size"]] if pooled else [], dim=1)
            means = [part.mean(1, keepdim=True).abs() for part in parts]
            rows.append(torch.cat([part * factors * mean.sum() / (mean * factors).sum() for part, mean in zip(parts, means)], dim=1))
            if pooled:
                call.setdefault(f"{half}pooled_prompt_embeds", pooled[0].repeat(2, 1))
        call |= {f"{half}prompt": None, f"{half}prompt_embeds": torch.cat(rows).repeat(2, 1, 1)}
    return call


def draw(pipeline: diffusers.DiffusionPipeline, job: dict) -> torch.Tensor:
    """With the job's noise, and with the mean of each image's latent. Channels come last, in [-1, 1]."""
    inputs = {name: tensor.movedim(-1, -3) for name, tensor in load_file(job["inputs"]).items()}
    draws = iter(inputs.pop("noise"))
    if "image" in inputs:
        inputs["image"] = (inputs["image"] + 1) / 2
    with mock.patch("torch.randn", lambda *_, **__: next(draws).contiguous()):
        with mock.patch.object(DiagonalGaussianDistribution, "sample", lambda self, _=None: self.mean):
            images = pipeline(**call_of(pipeline, job), **inputs, output_type="pt").images
    return (2 * images - 1).movedim(1, -1).contiguous()


def run(folder: Path, job: dict) -> None:
    pipeline = load_pipeline(Path(job["from"]), job) if "from" in job else make_pipeline(folder, job)
    if "inversion" in job:
        pipeline.load_textual_inversion({job["inversion"]: torch.randn(3, job["text"]["hidden_size"])})
        pipeline.save_pretrained(folder)
        pipeline = load_pipeline(folder, job)
    if "writeInversion" in job:
        write_inversion(folder / job["writeInversion"][0], pipeline, job["writeInversion"][1])
    if "writeLora" in job:
        write_lora(folder, pipeline, job["writeLora"])
    if "writePeft" in job:
        write_peft(folder, pipeline, job["writePeft"])
    if "safetyChecker" in job:
        add_safety_checker(folder, pipeline, job)
    if "loadLora" in job:
        pipeline.load_lora_weights(Path(job["loadLora"]).parent, weight_name=Path(job["loadLora"]).name)
    if "decoder" in job:
        pipeline.vae = shaken(diffusers.AutoencoderTiny(**job["decoder"]))
        pipeline.vae.save_pretrained(folder / "decoder")
    folder.mkdir(exist_ok=True)
    save_file({"images": draw(pipeline, job)}, folder / "expected.safetensors")


if __name__ == "__main__":
    torch.set_num_threads(1)
    for each in json.load(sys.stdin):
        run(Path(each["folder"]), each)
