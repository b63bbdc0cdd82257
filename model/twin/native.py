"""The kernel's machine code: compiled once for each processor, and then loaded without Numba.

Importing Numba and reading its own cache takes about a second. Loading the bare object file
through LLVM takes a twentieth of that.
"""

import ctypes
import hashlib
import os
import threading
import warnings
from collections.abc import Callable
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path

import llvmlite
import platformdirs
from llvmlite import binding as llvm

from fadeforge.model.program import clocks, formats, impairments, phase_noise, randomness, tables
from fadeforge.model.support.errors import ChannelWarning
from fadeforge.model.twin import state

Entry = Callable[[int, int, int], int]

ADVANCE = "schedule.advance"

# Numba's settings that choose the instructions.
_SETTINGS = ("NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES", "NUMBA_ENABLE_AVX", "NUMBA_OPT")
_DIGEST_BYTES = 16
# Numba's functions take places for a result and an exception first. The kernel has neither.
_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int32, *[ctypes.c_void_p] * 2, *[ctypes.c_int64] * 3)
_UNUSED = (ctypes.c_int64 * 2)()
_LOADING = threading.Lock()


def entry(name: str = ADVANCE) -> Entry:
    """A function of three integers in `kernel`, as "module.function". It releases the GIL.

    Each is compiled when it is first asked for, so a run waits only for those that it uses. One
    in another package is named in full.
    """
    with _LOADING:
        return _load(name)[0]


def cache_file(name: str = ADVANCE) -> Path:
    """Named by all that the code depends on, so that machines may share a home folder."""
    sources = sorted((Path(__file__).parent / "kernel").glob("*.py"))
    constants = clocks, formats, impairments, phase_noise, randomness, tables, state
    sources += [Path(str(module.__file__)) for module in constants]
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on some systems, and then goes by the name
        features = ""
    target = [llvmlite.__version__, llvm.get_process_triple(), llvm.get_host_cpu_name(), features]
    target += [name, *map(os.environ.get, _SETTINGS)]
    if "." in (module := name.rpartition(".")[0]) and (found := find_spec(module)):
        sources += sorted(Path(str(found.origin)).parent.glob("*.py"))
    key = _digest(repr(target).encode() + b"".join(source.read_bytes() for source in sources))
    root = os.environ.get("FADEFORGE_CACHE") or platformdirs.user_cache_dir("fadeforge")
    return Path(root) / "twin" / f"{key.hex()}.kernel"


def _digest(data: bytes) -> bytes:
    return hashlib.blake2b(data, digest_size=_DIGEST_BYTES).digest()


def _read(file: Path) -> bytes | None:
    """None unless the file is whole: LLVM would run a damaged one."""
    try:
        stored = file.read_bytes()
    except OSError:
        return None
    content = stored[_DIGEST_BYTES:]
    return content if stored[:_DIGEST_BYTES] == _digest(content) else None


def _compile_once(name: str, file: Path) -> bytes:
    """Processes that start together, such as a cluster's workers, wait for the first."""
    from filelock import FileLock

    from fadeforge.model.twin.kernel.binding import machine_code

    content = None
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(file.with_suffix(".lock")):
            content = _read(file)
            if content is None:
                content = machine_code(name)
                file.write_bytes(_digest(content) + content)
    except OSError as error:
        warnings.warn(
            f"the compiled twin cannot be kept in {file.parent} ({error.strerror}), so every start "
            "compiles it. Set FADEFORGE_CACHE to a folder that you can write to.",
            ChannelWarning,
            stacklevel=1,
        )
    return content or machine_code(name)


@cache
def _load(name: str) -> tuple[Entry, llvm.ExecutionEngine]:
    """The function, and the engine that owns its memory."""
    file = cache_file(name)
    symbol, _, code = (_read(file) or _compile_once(name, file)).partition(b"\n")
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    function = _PROTOTYPE(engine.get_function_address(symbol.decode()))
    return partial(function, ctypes.addressof(_UNUSED), ctypes.addressof(_UNUSED) + 8), engine
