"""Where fadeforge keeps what it can make again: the simulator, compiled cores and bitstreams."""

import hashlib
import os
from collections.abc import Iterable
from pathlib import Path

import platformdirs


def cache_folder() -> Path:
    return Path(
        os.environ.get("FADEFORGE_CACHE") or platformdirs.user_cache_dir("fadeforge")
    ).absolute()


def source_digest(sources: Iterable[Path]) -> str:
    """Text that changes with any of these files, for a cache's key."""
    return hashlib.sha256(b"".join(source.read_bytes() for source in sorted(sources))).hexdigest()
