"""diffusers' side of benchmarks/stable-diffusion.ts: makes the folder, or draws from it in float32 and prints the times."""

import json
import resource
import sys
import time
from pathlib import Path

import torch
from safetensors.torch import save_file

sys.path.append(str(Path(__file__).parents[2] / "suites" / "diffusers"))
from stable_diffusion import draw, load_pipeline, make_pipeline

job = json.loads(sys.argv[1])
folder = Path(job["folder"])
if "call" not in job:
    make_pipeline(folder, job)
    sys.exit()

started = time.perf_counter()
pipeline = load_pipeline(folder, job)
if job["channelsLast"]:
    for network in (pipeline.unet, pipeline.vae):
        network.to(memory_format=torch.channels_last)
marks = [time.perf_counter()]
job["call"]["callback_on_step_end"] = lambda *arguments: marks.append(time.perf_counter()) or arguments[-1]
images = draw(pipeline, job)
marks.append(time.perf_counter())
save_file({"images": images}, job["out"])
peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(json.dumps({"marks": [mark - started for mark in marks], "peakBytes": peak}))
