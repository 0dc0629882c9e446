"""Reads cases as JSON, and prints PyTorch's result and gradients for each, channels last."""

import json
import sys

import torch
import torch.nn.functional as F


def convolve(op, x, weight, bias, stride=1, dilation=1, padding=None):
    depthwise = op.startswith("depthwise")
    axes = x.dim() - 2
    weight = (weight.unsqueeze(-2) if depthwise else weight).permute(axes + 1, axes, *range(axes))
    x = x.movedim(-1, 1)
    groups = x.shape[1] if depthwise else 1
    if padding is not None:
        x = F.pad(x, padding * axes)
    conv = F.conv1d if axes == 1 else F.conv2d
    return conv(x, weight, bias, stride, "same" if padding is None else 0, dilation, groups).movedim(1, -1)


def attend(query, key, value, heads, mask):
    split = [x.unflatten(-1, (heads, -1)).transpose(1, 2) for x in (query, key, value)]
    kept = torch.tensor(mask).bool()[:, None, None]
    return F.scaled_dot_product_attention(*split, attn_mask=kept).transpose(1, 2).flatten(2)


def run(op, inputs, options):
    inputs = [torch.tensor(x, dtype=torch.float64, requires_grad=True) for x in inputs]
    y = attend(*inputs, **options) if op == "attention" else convolve(op, *inputs, **options)
    return [x.tolist() for x in (y, *torch.autograd.grad(y.sin().sum(), inputs))]


json.dump([run(**case) for case in json.load(sys.stdin)], sys.stdout)
