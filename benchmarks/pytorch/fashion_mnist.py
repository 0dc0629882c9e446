"""Reads Fashion-MNIST's IDX files as tensors."""

import gzip
from pathlib import Path

import numpy as np
import torch

SUBSET = Path(__file__).parents[2] / "apps/cli/data/fashion-mnist"


def load(folder: Path, split: str) -> tuple[torch.Tensor, torch.Tensor]:
    """Images [n, 1, 28, 28] in [-1, 1], and their labels."""

    def payload(name: str, header: int) -> np.ndarray:
        return np.frombuffer(gzip.decompress((folder / name).read_bytes()), np.uint8, offset=header)

    images = payload(f"{split}-images-idx3-ubyte.gz", 16).reshape(-1, 1, 28, 28)
    labels = payload(f"{split}-labels-idx1-ubyte.gz", 8)
    return torch.tensor(images) / 127.5 - 1, torch.tensor(labels).long()
