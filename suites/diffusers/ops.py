"""Reads cases as JSON, and prints PyTorch's result and gradients for each, channels last."""

import json
import sys

import torch
import torch.nn.functional as F
from diffusers.models.embeddings import apply_rotary_emb, get_1d_rotary_pos_embed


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


def split_heads(x, heads):
    return x.unflatten(-1, (heads, -1)).transpose(1, 2)


def attention(query, key, value, bias=None, *, heads, keyHeads=None, mask=None, causal=False, scale=None):
    kept = torch.ones(query.shape[1], key.shape[1], dtype=torch.bool)
    if causal:
        kept = kept.tril()
    if mask:
        kept = kept & torch.tensor(mask).bool()[:, None, None]
    return F.scaled_dot_product_attention(
        split_heads(query, heads),
        *(split_heads(x, keyHeads or heads) for x in (key, value)),
        attn_mask=kept if bias is None else torch.where(kept, bias, -torch.inf),
        scale=scale,
        enable_gqa=True,
    ).transpose(1, 2).flatten(2)


def rms_norm(x, weight=None, *, heads=1, epsilon=1e-6):
    by_head = x.unflatten(-1, (heads, -1))
    return F.rms_norm(by_head, by_head.shape[-1:], weight, epsilon).flatten(-2)


def rotary(x, *, heads, positions, widths, theta, pairs):
    """As diffusers does it for FLUX, and with split halves for Stable Audio."""
    tables = [
        get_1d_rotary_pos_embed(width, along, theta, use_real=True, repeat_interleave_real=pairs == "interleaved")
        for width, along in zip(widths, torch.tensor(positions).T)
    ]
    table = [torch.cat(part, -1) for part in zip(*tables)]
    axis = -1 if pairs == "interleaved" else -2
    return apply_rotary_emb(split_heads(x, heads), table, use_real_unbind_dim=axis).transpose(1, 2).flatten(2)


OPS = {"attention": attention, "rmsNorm": rms_norm, "rotary": rotary}


def run(op, inputs, options):
    inputs = [torch.tensor(x, dtype=torch.float64, requires_grad=True) for x in inputs]
    y = OPS[op](*inputs, **options) if op in OPS else convolve(op, *inputs, **options)
    return [x.tolist() for x in (y, *torch.autograd.grad(y.sin().sum(), inputs))]


json.dump([run(**case) for case in json.load(sys.stdin)], sys.stdout)
