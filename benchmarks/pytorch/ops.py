"""Times one convolution, forward and both gradients, for each line of JSON that it reads."""

import json
import sys
import time

import torch
import torch.nn.functional as F

torch.set_num_threads(1)


def milliseconds(op, x, weight, seconds, stride=1, dilation=1):
    axes = len(x) - 2
    depthwise = op.startswith("depthwise")
    taps = weight[:axes]
    x = torch.randn(x[0], x[-1], *x[1:-1], requires_grad=True)
    weight = torch.randn(weight[-1], 1 if depthwise else weight[-2], *taps, requires_grad=True)
    padding = [(size - 1) * dilation // 2 for size in taps]
    conv = F.conv1d if axes == 1 else F.conv2d

    def forward():
        return conv(x, weight, None, stride, padding, dilation, x.shape[1] if depthwise else 1)

    dy = torch.randn_like(forward())
    torch.autograd.grad(forward(), [x, weight], dy)
    start, count = time.process_time(), 0
    while time.process_time() - start < seconds:
        torch.autograd.grad(forward(), [x, weight], dy)
        count += 1
    return 1000 * (time.process_time() - start) / count


for line in sys.stdin:
    print(milliseconds(**json.loads(line)), flush=True)
