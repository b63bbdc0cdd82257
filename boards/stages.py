"""Work that is done once, in a cache folder named by a hash of all that it reads, tools included.

The folder is marked when the work is done, so a stage that was stopped is run again.
"""

import hashlib
import json
import shutil
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock


@dataclass(frozen=True)
class Stage:
    folder: Path
    seconds: float  # when it was run, which may be before this build
    cached: bool


def run_stage(
    parent: Path,
    files: Mapping[str, str],
    settings: Sequence[str],
    work: Callable[[Path], float | None],
) -> Stage:
    """`files` are written into the folder for `work`. `settings` is all else that shapes it.

    `work` may return its seconds, if it spent some of its time on other things.
    """
    key = hashlib.sha256(json.dumps([files, settings]).encode()).hexdigest()[:20]
    folder, mark = parent / key, parent / key / "seconds"
    parent.mkdir(parents=True, exist_ok=True)
    with FileLock(parent / f"{key}.lock"):
        cached = mark.exists()
        if not cached:
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
            for name, text in files.items():
                (folder / name).write_text(text, encoding="utf-8")
            began = time.monotonic()
            seconds = work(folder) or time.monotonic() - began
            partial = mark.with_suffix(".partial")
            partial.write_text(f"{seconds:.1f}")
            partial.replace(mark)
    return Stage(folder, float(mark.read_text()), cached)
