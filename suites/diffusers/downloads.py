"""Fetches files with huggingface_hub, and prints their hashes and what it makes of the cache."""

import hashlib
import json
import sys
from pathlib import Path

from huggingface_hub import hf_hub_download, scan_cache_dir

model, *names = sys.argv[1:]
hashes = {name: hashlib.sha1(Path(hf_hub_download(model, name)).read_bytes()).hexdigest() for name in names}
scan = scan_cache_dir()
refs = {ref: revision.commit_hash for repo in scan.repos for ref, revision in repo.refs.items()}
print(json.dumps({"hashes": hashes, "refs": refs, "warnings": [str(warning) for warning in scan.warnings]}))
