"""Other instruction sets, and the cache of compiled code. Each needs a process of its own."""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest
from llvmlite import binding as llvm

from fadeforge.model.support.errors import ChannelWarning
from fadeforge.model.twin import native

pytestmark = pytest.mark.slow

HERE = Path(__file__).parent
BIT_TESTS = [HERE / "test_bits.py", HERE / "test_ports.py"]
# With no features, the kernel has only the portable instructions that it also has on Arm.
FEATURES = [""] + ["+avx2"] * bool(llvm.get_host_cpu_features().get("avx2"))


def python(*arguments, **settings):
    command, environment = [sys.executable, *arguments], os.environ | settings
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("features", FEATURES)
def test_other_instruction_sets_give_the_same_bits(features, monkeypatch):
    native.entry()
    ours = native.cache_file()
    monkeypatch.setenv("NUMBA_CPU_NAME", "generic")
    monkeypatch.setenv("NUMBA_CPU_FEATURES", features)
    python("-m", "pytest", "-q", "-x", "-p", "no:cacheprovider", *BIT_TESTS)
    assert native.cache_file().read_bytes() != ours.read_bytes()


@pytest.mark.skipif("+avx2" not in FEATURES, reason="its instructions are made from those of AVX2")
def test_the_code_for_avx512_gives_the_same_bits_on_a_processor_without_it(tmp_path):
    plugins = "-p", "no:cacheprovider", "-p", "support.sixteen_lanes"
    python("-m", "pytest", "-q", "-x", *plugins, *BIT_TESTS, FADEFORGE_CACHE=str(tmp_path))


def test_a_warm_start_does_not_import_numba():
    native.entry()
    script = (
        "import sys; from fadeforge.model.twin import native; native.entry(); print(*sys.modules)"
    )
    assert "numba" not in python("-c", script).split()


@pytest.fixture
def compilations(monkeypatch):
    """Counts them, and gives the cached code in place of compiling again."""
    native.entry()
    code, calls = native._read(native.cache_file()), []
    target = "fadeforge.model.twin.kernel.binding.machine_code"
    monkeypatch.setattr(target, lambda _: calls.append(1) or code)
    return calls


def test_a_damaged_cache_is_compiled_again(compilations, monkeypatch, tmp_path):
    monkeypatch.setenv("FADEFORGE_CACHE", str(tmp_path))
    load = partial(native._load.__wrapped__, native.ADVANCE)
    load(), load()
    assert len(compilations) == 1
    whole = native.cache_file().read_bytes()
    native.cache_file().write_bytes(whole[:-1])
    load()
    assert len(compilations) == 2
    assert native.cache_file().read_bytes() == whole


def test_a_cache_that_cannot_be_written_is_a_warning(compilations, monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("FADEFORGE_CACHE", str(tmp_path / "file"))
    with pytest.warns(ChannelWarning, match="FADEFORGE_CACHE"):
        native._load.__wrapped__(native.ADVANCE)
    assert len(compilations) == 1
