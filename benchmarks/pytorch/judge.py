"""Scores files of Fashion-MNIST samples, in which image i was asked to be class i mod 10.

accuracy  the share that a classifier, trained on the real training set alone, reads as the class asked for
distance  the Fréchet distance to the real test images, on that classifier's last hidden layer
variety   the mean distance between two samples of one class, as a share of real images'
detail    the mean step between neighbouring pixels, as a share of real images'
"""

import argparse
from pathlib import Path

import torch
from safetensors.torch import load_file
from torch import nn

import fashion_mnist

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("samples", type=Path, nargs="+")
parser.add_argument("--data", type=Path, required=True, help="the folder of the four full IDX files")
parser.add_argument("--cache", type=Path, default=Path("runs/judge.pt"), help="where the classifier is kept")
args = parser.parse_args()


def trained_classifier() -> nn.Module:
    torch.manual_seed(0)
    network = nn.Sequential(
        *(nn.Conv2d(1, 16, 3, padding=1), nn.ReLU(), nn.MaxPool2d(2)),
        *(nn.Conv2d(16, 32, 3, padding=1), nn.ReLU(), nn.MaxPool2d(2)),
        *(nn.Flatten(), nn.Linear(32 * 49, 128), nn.ReLU(), nn.Linear(128, 10)),
    )
    if args.cache.exists():
        network.load_state_dict(torch.load(args.cache))
        return network
    images, labels = fashion_mnist.load(args.data, "train")
    batches = [batch for _ in range(4) for batch in torch.randperm(len(images)).split(128)]
    optimizer = torch.optim.Adam(network.parameters())
    rate = torch.optim.lr_scheduler.OneCycleLR(optimizer, 4e-3, total_steps=len(batches))
    for batch in batches:
        optimizer.zero_grad()
        nn.functional.cross_entropy(network(images[batch]), labels[batch]).backward()
        optimizer.step()
        rate.step()
    args.cache.parent.mkdir(parents=True, exist_ok=True)
    torch.save(network.state_dict(), args.cache)
    return network


def measure(images: torch.Tensor, labels: torch.Tensor) -> torch.Tensor:
    with torch.no_grad():
        accuracy = (classifier(images).argmax(1) == labels).float().mean()
    variety = torch.stack([torch.pdist(images[labels == label].flatten(1)).mean() for label in range(10)]).mean()
    detail = images.diff(dim=2).abs().mean() + images.diff(dim=3).abs().mean()
    return torch.stack([accuracy, variety, detail])


def frechet_distance(first: torch.Tensor, second: torch.Tensor) -> torch.Tensor:
    with torch.no_grad():
        a, b = (classifier[:-1](images).double() for images in (first, second))
    shared = torch.linalg.eigvals(a.T.cov() @ b.T.cov()).real.clamp(min=0).sqrt().sum()
    return (a.mean(0) - b.mean(0)).square().sum() + a.T.cov().trace() + b.T.cov().trace() - 2 * shared


classifier = trained_classifier()
test_images, test_labels = fashion_mnist.load(args.data, "t10k")
real = measure(test_images, test_labels)
print(f"real test images: accuracy {real[0]:.1%}")
for path in args.samples:
    samples = load_file(path)["images"].permute(0, 3, 1, 2).clamp(-1, 1)
    scores = measure(samples, torch.arange(len(samples)) % 10)
    print(
        f"{path}: accuracy {scores[0]:.1%}, distance {frechet_distance(samples, test_images):.1f},",
        f"variety {scores[1] / real[1]:.2f}, detail {scores[2] / real[2]:.2f}",
    )
