"""The peers of benchmarks/stable-diffusion.ts. "prepare" writes a peer's model and a small picture, and "time" prints a guided step's seconds."""

import json
import os
import shutil
import sys
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path

# Without these, OpenVINO and NNCF report their use to Intel.
os.environ |= {"CI": "true", "NNCF_CI": "1"}
# The libraries log to standard output, which is for the result alone.
result = os.fdopen(os.dup(1), "w")
os.dup2(2, 1)

import numpy as np
from safetensors.numpy import load_file, save_file

sys.path.append(str(Path(__file__).parents[2] / "suites" / "diffusers"))
job = json.loads(sys.argv[1])
root, peer = Path(job["root"]), job["name"]
published, converted = root / "diffusers", root / peer


def finish(value: dict) -> None:
    """Ends at once, even from within a callback of C's."""
    print(json.dumps(value), file=result, flush=True)
    os._exit(0)


@cache
def pipeline():
    import torch
    from stable_diffusion import load_pipeline

    torch.set_grad_enabled(False)
    return load_pipeline(published, job["pipeline"])


def small_picture(unet: Callable | None = None) -> np.ndarray:
    """What diffusers draws, with `unet` in place of its own. Channels come last, in [-1, 1]."""
    from stable_diffusion import draw

    if unet:
        pipeline().unet.forward = lambda x, t, encoder_hidden_states, **_: (unet(x, t.reshape(1), encoder_hidden_states),)
    call = {"prompt": job["prompt"], "num_inference_steps": job["steps"], "guidance_scale": job["guidance"]}
    call |= {"height": job["side"], "width": job["side"]}
    return draw(pipeline(), {"inputs": root / "noise.safetensors", "call": call}).numpy()


def prepare_diffusers() -> np.ndarray:
    import torch
    from stable_diffusion import make_pipeline

    if not (published / "model_index.json").exists():
        shutil.rmtree(published, ignore_errors=True)
        make_pipeline(published, job["pipeline"])
    # stable-diffusion.cpp takes no noise, but can draw that of PyTorch's seed.
    noise = torch.randn(1, 1, 4, job["side"] // 8, job["side"] // 8, generator=torch.manual_seed(0))
    save_file({"noise": noise.movedim(2, -1).contiguous().numpy()}, root / "noise.safetensors")
    return small_picture()


def unet_inputs(side: int) -> list[np.ndarray]:
    """Latents, a timestep and two encoded prompts."""
    normal = np.random.default_rng(0).standard_normal
    width = job["pipeline"]["text"]["hidden_size"]
    return [normal((2, 4, side // 8, side // 8), np.float32), np.float32([500]), normal((2, 77, width), np.float32)]


def openvino_unet() -> Callable[[list], np.ndarray]:
    """Compiled for one shape, which is fastest. Left to itself, OpenVINO would compute in bfloat16 where it can."""
    import openvino as ov

    core = ov.Core()
    model = core.read_model(converted / "unet.xml")
    model.reshape({index: list(value.shape) for index, value in enumerate(unet_inputs(job["side"]))})
    settings = {"PERFORMANCE_HINT": "LATENCY", "INFERENCE_NUM_THREADS": job["threads"], "INFERENCE_PRECISION_HINT": "f32"}
    settings["DYNAMIC_QUANTIZATION_GROUP_SIZE"] = job.get("groupSize", 0)
    compiled = core.compile_model(model, "CPU", settings)
    return lambda inputs: compiled(inputs)[0]


def converted_unet():
    import openvino as ov
    import torch

    class Plain(torch.nn.Module):
        def __init__(self) -> None:
            super().__init__()
            self.unet = pipeline().unet

        def forward(self, x: torch.Tensor, t: torch.Tensor, text: torch.Tensor) -> torch.Tensor:
            return self.unet(x, t, text).sample

    example = tuple(map(torch.from_numpy, unet_inputs(64)))
    return ov.convert_model(torch.jit.trace(Plain(), example, check_trace=False), example_input=example)


def quantized_unet():
    import nncf
    import openvino as ov

    model = converted_unet()
    if peer == "openvino-dynamic":
        linear_only = nncf.IgnoredScope(types=["Convolution"])
        return nncf.compress_weights(model, mode=nncf.CompressWeightsMode.INT8_ASYM, ignored_scope=linear_only)
    seen, forward = [], pipeline().unet.forward
    small_picture(lambda *inputs: seen.append([each.numpy() for each in inputs]) or forward(*inputs).sample)
    # Smoothing and bias correction serve accuracy on real weights, and could only cost time here.
    plain = nncf.AdvancedQuantizationParameters(
        disable_bias_correction=True, smooth_quant_alphas=nncf.AdvancedSmoothQuantParameters(matmul=-1)
    )
    return nncf.quantize(model, nncf.Dataset(seen), subset_size=len(seen), model_type=nncf.ModelType.TRANSFORMER, advanced_parameters=plain)


def prepare_openvino() -> np.ndarray:
    import openvino as ov
    import torch

    ov.save_model(converted_unet() if peer == "openvino-float32" else quantized_unet(), converted / "unet.xml", compress_to_fp16=False)
    unet = openvino_unet()
    return small_picture(lambda *inputs: torch.from_numpy(unet([each.numpy() for each in inputs])))


def time_openvino() -> None:
    unet, inputs = openvino_unet(), unet_inputs(job["side"])
    for _ in range(job["steps"]):
        started = time.perf_counter()
        unet(inputs)
    finish({"seconds": time.perf_counter() - started})


def draw_with_cpp(on_step: Callable[[int], None] = lambda _: None) -> np.ndarray:
    from stable_diffusion_cpp import StableDiffusion

    model = StableDiffusion(
        str(converted),
        wtype="q8_0",
        n_threads=job["threads"],
        rng_type="cpu",
        vae_decode_only=True,
        # On two cores of a Zen 5, flash attention takes over twice as long, and direct convolutions a tenth longer.
        diffusion_flash_attn=False,
        diffusion_conv_direct=False,
        verbose=False,
    )
    [picture] = model.generate_image(
        job["prompt"],
        width=job["side"],
        height=job["side"],
        cfg_scale=job["guidance"],
        sample_method="euler",
        scheduler="discrete",
        sample_steps=job["steps"],
        seed=0,
        progress_callback=lambda step, *_: on_step(step),
    )
    return np.asarray(picture.convert("RGB"), np.float32)[None] / 127.5 - 1


def prepare_cpp() -> np.ndarray:
    """It reads no variants, and has CLIP's own vocabulary, which shares our single letters but not the two marks."""
    for part in ("unet", "vae", "text_encoder"):
        (converted / part).mkdir()
    for part in ("unet", "vae"):
        (converted / part / "diffusion_pytorch_model.safetensors").symlink_to(
            Path("../../diffusers", part, "diffusion_pytorch_model.fp16.safetensors")
        )
    stored = load_file(published / "text_encoder" / "model.fp16.safetensors")
    text = {f"text_model.{name.removeprefix('text_model.')}": values for name, values in stored.items()}
    words = len(json.loads((published / "tokenizer" / "vocab.json").read_text()))
    table = text["text_model.embeddings.token_embedding.weight"]
    table[-2:] = table[words - 2 : words]
    save_file(text, converted / "text_encoder" / "model.safetensors")
    return draw_with_cpp()


def time_cpp() -> None:
    marks = {}

    def on_step(step: int) -> None:
        marks[step] = time.perf_counter()
        if step == job["steps"]:
            finish({"seconds": marks[step] - marks[step - 1]})

    draw_with_cpp(on_step)


runtime = peer.split("-")[0]
if job["task"] == "prepare":
    root.mkdir(parents=True, exist_ok=True)
    if runtime != "diffusers":
        shutil.rmtree(converted, ignore_errors=True)
        converted.mkdir()
    picture = {"diffusers": prepare_diffusers, "openvino": prepare_openvino, "cpp": prepare_cpp}[runtime]()
    save_file({"picture": picture}, root / f"{peer}.safetensors")
    finish({})
{"openvino": time_openvino, "cpp": time_cpp}[runtime]()
