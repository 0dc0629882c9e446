"""The token ids and hidden states that transformers gives texts, for a tiny random encoder or a published one."""

import json
import sys
from pathlib import Path

import torch
import transformers as hf
from safetensors.torch import save_file
from tokenizers import pre_tokenizers

WORDS = "a photo of the cat dog red blue it is on".split()
LETTERS = "abcdefghijklmnopqrstuvwxyz0123456789!,.'"
SIZES = dict(hidden_size=24, intermediate_size=40, num_hidden_layers=2, num_attention_heads=3)
START, END = "<|startoftext|>", "<|endoftext|>"


def write_clip_vocabulary(folder, pad):
    """As Stable Diffusion publishes it: no tokenizer.json, and the pad token in special_tokens_map.json alone."""
    alphabet = sorted(pre_tokenizers.ByteLevel.alphabet())
    pieces = [[*word[:-1], word[-1] + "</w>"] for word in [*WORDS, "'s", "!!"]]
    merges = dict.fromkeys(("".join(word[:end]), word[end]) for word in pieces for end in range(1, len(word)))
    tokens = [*alphabet, *(letter + "</w>" for letter in alphabet), *map("".join, merges), START, END]
    (folder / "vocab.json").write_text(json.dumps({token: index for index, token in enumerate(tokens)}))
    (folder / "merges.txt").write_text("#version: 0.2\n" + "".join(f"{a} {b}\n" for a, b in merges))
    (folder / "tokenizer_config.json").write_text(json.dumps({"pad_token": END}))
    (folder / "special_tokens_map.json").write_text(json.dumps({"pad_token": pad}))
    return hf.CLIPTokenizer.from_pretrained(folder)


def make_clip(folder, job):
    inner = folder / "tokenizer" if job.get("pipeline") else folder
    inner.mkdir(exist_ok=True)
    tokenizer = write_clip_vocabulary(inner, job.get("pad", END))
    config = dict(SIZES, vocab_size=len(tokenizer), bos_token_id=0, eos_token_id=2, **job.get("config", {}))
    if job.get("pipeline"):
        (folder / "model_index.json").write_text("{}")
        return tokenizer, hf.CLIPTextModel(hf.CLIPTextConfig(**config))
    for file in folder.iterdir():
        file.unlink()
    tokenizer.save_pretrained(folder)
    return tokenizer, hf.CLIPModel(hf.CLIPConfig(text_config=config, vision_config=dict(SIZES, image_size=32)))


def make_t5(folder, job):
    pieces = [("<pad>", 0.0), ("</s>", 0.0), ("<unk>", 0.0), ("▁", -2.0)]
    pieces += [("▁" + word, -3.0) for word in WORDS] + [(letter, -5.0) for letter in LETTERS]
    tokenizer = hf.T5Tokenizer(vocab=pieces, extra_ids=0)
    tokenizer.save_pretrained(folder)
    sizes = dict(vocab_size=64, d_model=24, d_kv=5, d_ff=40, num_layers=2, num_heads=3)
    return tokenizer, hf.T5ForConditionalGeneration(hf.T5Config(**sizes, **job["config"]))


def make_bert(folder, job):
    tokens = ["[PAD]", "[UNK]", "[CLS]", "[SEP]", "[MASK]", "猫", *WORDS, *LETTERS, *("##" + one for one in LETTERS)]
    (folder / "vocab.txt").write_text("".join(token + "\n" for token in dict.fromkeys(tokens)), encoding="utf-8")
    (folder / "tokenizer_config.json").write_text(json.dumps(job["tokenizer"]))
    tokenizer = hf.BertTokenizer.from_pretrained(folder)
    return tokenizer, hf.BertForMaskedLM(hf.BertConfig(vocab_size=len(tokenizer), **SIZES))


def make(folder, job):
    tokenizer, model = {"clip": make_clip, "t5": make_t5, "bert": make_bert}[job["family"]](folder, job)
    for parameter in model.parameters():
        parameter += 0.2 * torch.randn_like(parameter)
    model.to(getattr(torch, job.get("dtype", "float32")))
    model.save_pretrained(folder / "text_encoder" if job.get("pipeline") else folder)
    return tokenizer, model.float().eval()


def download(name):
    try:
        return hf.AutoTokenizer.from_pretrained(name), hf.AutoModel.from_pretrained(name)
    except OSError as error:
        sys.exit(f"{name} could not be downloaded from the Hugging Face Hub, so it was NOT compared: {error}")


torch.set_grad_enabled(False)
hf.logging.set_verbosity_error()
hf.logging.disable_progress_bar()
for job in json.load(sys.stdin.buffer):
    torch.manual_seed(0)
    folder = Path(job["folder"])
    folder.mkdir()
    tokenizer, model = download(job["published"]) if "published" in job else make(folder, job)
    batch = tokenizer(job["texts"], padding="max_length", truncation=True, max_length=job["tokens"], return_tensors="pt")
    ids, mask = batch.input_ids, batch.attention_mask
    if job["family"] == "clip":
        sequence = getattr(model, "text_model", model)(ids).last_hidden_state
    else:
        encoder = model.encoder if job["family"] == "t5" else model.base_model
        sequence = encoder(ids, attention_mask=mask).last_hidden_state * mask[..., None]
    counts = torch.tensor([len(row) for row in tokenizer(job["texts"]).input_ids])
    expected = {"sequence": sequence, "mask": mask, "counts": counts}
    save_file({key: value.float().contiguous() for key, value in expected.items()}, folder / "expected.safetensors")
    (folder / "ids.json").write_text(json.dumps(tokenizer(job["texts"]).input_ids))
