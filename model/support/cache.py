"""Where fadeforge keeps what it can make again: the simulator, compiled cores and bitstreams."""

import hashlib
import os
from pathlib import Path

import platformdirs


def cache_folder() -> Path:
    return Path(
        os.environ.get("FADEFORGE_CACHE") or platformdirs.user_cache_dir("fadeforge")
    ).absolute()


def source_digest(folder: Path, *patterns: str) -> str:
    """Text that changes with any file under `folder` that matches a pattern, for a cache's key."""
    sources = sorted({source for pattern in patterns for source in folder.glob(pattern)})
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()
