"""For each job, saves a pipeline with random weights, and records what diffusers' inpainting pipeline paints with it."""

import json
import sys
from pathlib import Path

import flow_models
import stable_diffusion
import torch


def run_flow(folder: Path, job: dict) -> None:
    flow_models.run(folder, job)
    flow_models.run(folder, {key: value for key, value in job.items() if key != "make"} | {"from": folder})


FAMILIES = {"sd": stable_diffusion.run, "flow": run_flow}

if __name__ == "__main__":
    torch.set_num_threads(1)
    for job in json.load(sys.stdin):
        FAMILIES[job["family"]](Path(job["folder"]), job)
