"""For each job, saves a pipeline with random weights, and records what diffusers' inpainting pipeline paints with it."""

import json
import sys
from pathlib import Path

import stable_diffusion
import torch

FAMILIES = {"sd": stable_diffusion.run}

if __name__ == "__main__":
    torch.set_num_threads(1)
    for job in json.load(sys.stdin):
        FAMILIES[job["family"]](Path(job["folder"]), job)
