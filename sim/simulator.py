"""Finding or installing Verilator, and keeping what it compiles."""

import asyncio
import hashlib
import itertools
import os
import re
import shutil
import subprocess
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path

from filelock import FileLock

from fadeforge.model.support.cache import cache_folder
from fadeforge.model.support.errors import CheckError
from fadeforge.model.support.subprocesses import run_logged

OLDEST = (5, 36)  # cocotb 2 needs it
# Verilator's package brings its own C++ compiler. ccache spares it Verilator's runtime each time.
PACKAGES = ("verilator>=5.036,<6", "make", "ccache")
# Amaranth's Verilog is right, but not lint-free.
VERILATOR_FLAGS = ("-Wno-fatal", "-Wno-lint", "-Wno-style", "--x-assign", "fast", "--no-timing")
# One C++ file compiles in a third of the time of many, which all read the same headers. Short
# functions halve that again, since the optimiser's time grows faster than a function's length.
_SPLITTING = ("--output-split", "0", "--output-split-cfuncs", "300")
COMPILER_FLAGS = ("--no-std-package", *_SPLITTING, "-MAKEFLAGS", "OPT_FAST=-O1")
_COMPLETE = "complete"


def installed_folder() -> Path:
    return cache_folder() / "simulator"


def install() -> Path:
    """From conda-forge, with no root and no conda."""
    import rattler

    async def fetch(folder: Path) -> None:
        machine = rattler.VirtualPackage.detect()
        records = await rattler.solve(["conda-forge"], PACKAGES, virtual_packages=machine)
        await rattler.install(records, folder, show_progress=False)

    folder = installed_folder()
    folder.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(folder.with_suffix(".lock")):
        if not (folder / _COMPLETE).exists():
            try:
                asyncio.run(fetch(folder))
            except Exception as error:  # rattler's errors share no base class
                raise CheckError(
                    f"could not install Verilator from conda-forge: {error}\nCheck the network, or "
                    "put Verilator 5.036 or later, make and a C++ compiler on PATH."
                ) from None
            (folder / _COMPLETE).touch()
    find_verilator.cache_clear()
    return folder


@cache
def find_verilator() -> tuple[Path, str] | None:
    """(program, version): the one that `install` put there, or else a recent one on PATH."""
    own = installed_folder()
    found = own / "bin" / "verilator" if (own / _COMPLETE).exists() else shutil.which("verilator")
    if not found:
        return None
    path = os.pathsep.join([os.environ.get("PATH", ""), str(Path(found).parent)])
    answer = subprocess.run(
        [found, "--version"], capture_output=True, text=True, env=os.environ | {"PATH": path}
    )
    version = re.search(r"Verilator (\d+)\.(\d+)", answer.stdout)
    if not version or (int(version[1]), int(version[2])) < OLDEST:
        return None
    return Path(found), version[0]


def verilator() -> tuple[Path, str]:
    if found := find_verilator():
        return found
    raise CheckError("this needs the simulator, Verilator 5.036 or later. Run: fadeforge setup")


def environment() -> dict[str, str]:
    """Verilator's folder comes last on PATH, because it holds another Python."""
    tools = verilator()[0].parent
    path = os.pathsep.join([os.environ.get("PATH", ""), str(tools)])
    kept = {name: value for name, value in os.environ.items() if name not in _FOREIGN}
    if shutil.which("ccache", path=path):
        kept |= {"OBJCACHE": "ccache", "CCACHE_DIR": str(cache_folder() / "objects")}
    return kept | {"PATH": path}


_FOREIGN = ("MAKEFLAGS", "MFLAGS", "MAKELEVEL", "VERILATOR_ROOT")


def compile_verilog(folder: Path, arguments: Sequence[str]) -> None:
    """Run `verilator --build` in a folder. Its products go into `obj`."""
    jobs = str(min(8, os.cpu_count() or 1))
    command = [str(verilator()[0]), "--cc", "--build", "-j", jobs, "-Mdir", "obj"]
    log = folder / "verilator.log"
    if run_logged(
        [*command, *VERILATOR_FLAGS, *COMPILER_FLAGS, *arguments], log, env=environment()
    ):
        lines = log.read_text(errors="replace").splitlines() or [""]
        cause = next((line for line in lines if "error" in line.lower()), lines[-1])
        raise CheckError(f"Verilator failed: {cause}\nIts log is {log}")
    for waste in [*folder.glob("obj/*.gch"), *folder.glob("obj/*.o"), *folder.glob("obj/*.a")]:
        waste.unlink()


def cached_build(key: Iterable[str], build: Callable[[Path], None]) -> Path:
    """A folder that `build` has filled, now or for an earlier call with the same key."""
    whole_key = repr([verilator()[1], cache_folder(), VERILATOR_FLAGS, COMPILER_FLAGS, *key])
    digest = hashlib.sha256(whole_key.encode()).hexdigest()[:20]
    folder = cache_folder() / "simulations" / digest
    folder.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(folder.with_suffix(".lock")):
        if not (folder / _COMPLETE).exists():
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
            build(folder)
            (folder / _COMPLETE).touch()
    return folder


def write_files(folder: Path, files: Mapping[str, str]) -> list[str]:
    """Write sources, and return their names.

    The contents of Verilog memories move into files of their own: as a statement for each word,
    they would take most of the C++ compiler's time.
    """
    numbers = itertools.count()

    def hoist(block: re.Match[str]) -> str:
        contents = folder / f"memory{next(numbers)}.hex"
        contents.write_text("\n".join(re.findall(r"'h([0-9a-f]+);", block[0])) + "\n")
        path = "".join(f"\\{byte:03o}" for byte in os.fsencode(contents))
        return f'  initial $readmemh("{path}", {block[1]});\n'

    for name, text in files.items():
        (folder / name).write_text(_MEMORY_CONTENTS.sub(hoist, text), encoding="utf-8")
    return list(files)


_WORD = r" = \d+'h[0-9a-f]+;\n"
_MEMORY_CONTENTS = re.compile(
    rf"  initial begin\n    (\S+ ?)\[0\]{_WORD}(?:    \1\[\d+\]{_WORD})*  end\n"
)
