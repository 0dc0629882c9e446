"""Random blocks with the values that the gguf package reads from them, and pipelines whose UNet it has written."""

import json
import sys
from pathlib import Path

import gguf
import numpy as np
from gguf import GGMLQuantizationType as Type
from safetensors.numpy import load_file, save_file

WEIGHTS = "unet/diffusion_pytorch_model.safetensors"
random = np.random.default_rng(0)


def random_blocks(kind: Type, count: int) -> np.ndarray:
    """Any bytes, so long as their values are finite and small enough to compute with."""
    size = gguf.GGML_QUANT_SIZES[kind][1]
    blocks = random.integers(0, 256, (32 * count, size), dtype=np.uint8)
    with np.errstate(all="ignore"):
        return blocks[(np.abs(gguf.dequantize(blocks, kind)) < 1e4).all(axis=1)][:count]


def write(path: Path, tensors: dict[str, tuple[np.ndarray, Type]], shapes: dict[str, tuple[int, ...]]) -> None:
    writer = gguf.GGUFWriter(path, "unet")
    for name, shape in shapes.items():
        writer.add_array(f"comfy.gguf.orig_shape.{name}", list(shape))
    for name, (data, kind) in tensors.items():
        writer.add_tensor(name, data, raw_dtype=kind)
    writer.write_header_to_file()
    writer.write_kv_data_to_file()
    writer.write_tensors_to_file()
    writer.close()


def blocks_job(folder: Path, job: dict) -> None:
    folder.mkdir()
    tensors = {name: (random_blocks(Type[name], 64), Type[name]) for name in job["types"]}
    write(folder / "model.gguf", tensors | {"Q2_K": (np.zeros((1, 84), np.uint8), Type.Q2_K)}, {})
    expected = {name: gguf.dequantize(*tensor) for name, tensor in tensors.items()}
    values = random.standard_normal((64, 256), dtype=np.float32) * np.logspace(-4, 2, 64, dtype=np.float32)[:, None]
    expected |= {"values": values} | {f"values in {kind.name}": gguf.dequantize(gguf.quantize(values, kind), kind) for kind in (Type.Q8_0, Type.Q4_0)}
    save_file(expected, folder / "expected.safetensors")


def pipeline_job(folder: Path, job: dict) -> None:
    """Beside the folder's UNet, a GGUF file of it in several types. The safetensors then get that file's values."""
    kinds = [Type.Q8_0, Type.Q4_0, Type.Q5_1, Type.BF16, Type.F16]
    tensors, shapes, decoded = {}, {}, {}
    for index, (name, values) in enumerate(load_file(folder / WEIGHTS).items()):
        kind = kinds[index % len(kinds)] if values.ndim > 1 and values.size % 32 == 0 else Type.F32
        rows = values
        if kind != Type.F32 and values.shape[-1] % 32 != 0:
            rows, shapes[name] = values.reshape(-1, 32), values.shape
        tensors[name] = (gguf.quantize(rows, kind), kind)
        decoded[name] = gguf.dequantize(*tensors[name]).reshape(values.shape)
    write(folder / "unet/mixed.gguf", tensors, shapes)
    save_file(decoded, folder / WEIGHTS)


if __name__ == "__main__":
    for each in json.load(sys.stdin):
        {"blocks": blocks_job, "pipeline": pipeline_job}[each["kind"]](Path(each["folder"]), each)
