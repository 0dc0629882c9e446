"""The hidden states that transformers gives prompts in a chat template, for a tiny random Qwen3 or a published decoder."""

import json
import sys
from pathlib import Path

import torch
import transformers as hf
from safetensors.torch import save_file
from tokenizers.pre_tokenizers import ByteLevel

TEMPLATE = """{%- for message in messages %}{{ '<|im_start|>' + message.role + '\\n' + message.content + '<|im_end|>\\n' }}{%- endfor %}
{%- if add_generation_prompt %}{{ '<|im_start|>assistant\\n' }}
{%- if enable_thinking is defined and enable_thinking is false %}{{ '<think>\\n\\n</think>\\n\\n' }}{%- endif %}{%- endif %}"""
SIZES = dict(hidden_size=24, intermediate_size=40, num_hidden_layers=4, num_attention_heads=4, num_key_value_heads=2, head_dim=8)


def make(folder: Path):
    merges = [("c", "a"), ("ca", "t"), ("Ġ", "cat"), ("Ċ", "Ċ")]
    tokens = [*sorted(ByteLevel.alphabet()), *map("".join, merges)]
    tokenizer = hf.Qwen2Tokenizer(vocab={token: index for index, token in enumerate(tokens)}, merges=merges)
    tokenizer.add_tokens(["<|im_start|>", "<|im_end|>", "<think>", "</think>"])
    tokenizer.chat_template = TEMPLATE
    model = hf.Qwen3ForCausalLM(hf.Qwen3Config(vocab_size=len(tokenizer), rope_theta=1e6, **SIZES))
    for parameter in model.parameters():
        parameter += 0.2 * torch.randn_like(parameter)
    for part in (tokenizer, model):
        part.save_pretrained(folder)
    return tokenizer, model.eval()


def download(name: str):
    # AutoTokenizer would put GPT-2's way of splitting in place of the one in tokenizer.json.
    tokenizer = hf.PreTrainedTokenizerFast.from_pretrained(name, padding_side="right")
    return tokenizer, hf.AutoModelForCausalLM.from_pretrained(name, dtype=torch.float32)


torch.set_grad_enabled(False)
hf.logging.set_verbosity_error()
hf.logging.disable_progress_bar()
for job in json.load(sys.stdin.buffer):
    torch.manual_seed(0)
    folder = Path(job["folder"])
    folder.mkdir()
    tokenizer, model = download(job["published"]) if "published" in job else make(folder)
    turns = [[{"role": "user", "content": text}] for text in job["texts"]]
    texts = [tokenizer.apply_chat_template(each, tokenize=False, add_generation_prompt=True, **job["chat"]) for each in turns]
    batch = tokenizer(texts, padding="max_length", truncation=True, max_length=job["tokens"], return_tensors="pt")
    states = model.model(**batch, output_hidden_states=True).hidden_states
    sequence = torch.cat([states[index] for index in job["hiddenStates"]], dim=-1)
    if not job.get("attendsToPadding"):
        sequence = sequence * batch.attention_mask[..., None]
    save_file({"sequence": sequence.contiguous(), "mask": batch.attention_mask.float()}, folder / "expected.safetensors")
