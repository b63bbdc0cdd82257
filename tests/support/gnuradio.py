"""The system's own Python, which has GNU Radio."""

import os
import subprocess
from functools import cache

import pytest

SYSTEM_PYTHON = "/usr/bin/python3"


@cache
def _is_installed():
    probe = "import importlib.util as u, sys; sys.exit(not u.find_spec('gnuradio'))"
    return os.path.exists(SYSTEM_PYTHON) and not subprocess.call([SYSTEM_PYTHON, "-I", "-c", probe])


def require_gnuradio():
    if not _is_installed():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("GNU Radio is not installed")
