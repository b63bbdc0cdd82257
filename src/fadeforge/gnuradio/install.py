"""Puts the blocks where GNU Radio Companion and `grcc` look for a user's own."""

import json
import os
import sys
from pathlib import Path

from fadeforge.model.support.staging import staged_files

_SOURCES = Path(__file__).parent / "installed"
_SETTINGS = "fadeforge_blocks.json"


def blocks_folder() -> Path:
    """As Companion finds it. Releases later than Debian 12's keep it with the user's state."""
    if chosen := os.environ.get("GRC_HIER_PATH"):
        return Path(chosen).absolute()
    state = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "gnuradio"
    return state if state.is_dir() else Path.home() / ".grc_gnuradio"


def install(folder: Path) -> list[Path]:
    """The files that it wrote. The blocks will run this Python, as it finds its modules now."""
    paths = filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))
    settings = {"python": sys.executable, "path": os.pathsep.join(map(os.path.abspath, paths))}
    contents = {source.name: source.read_bytes() for source in sorted(_SOURCES.glob("fadeforge_*"))}
    contents[_SETTINGS] = json.dumps(settings, indent=2).encode()
    targets = [folder / name for name in contents]
    with staged_files(targets) as partials:
        for partial, content in zip(partials, contents.values(), strict=True):
            partial.write_bytes(content)
    return targets
