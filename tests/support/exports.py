"""Exports for the tests and the benchmark, and other people's tools on them."""

import ctypes
import shlex
import subprocess
from pathlib import Path
from unittest import mock

import numpy as np
from support.cli import fadeforge

from fadeforge.sim import simulator

STRICT_C = shlex.split("cc -std=c99 -Wall -Wextra -pedantic -Wshadow -Wconversion -Werror")


def export(text, folder, *flags, verilog=True):
    """The folder of an export named `urban`. Most of the time goes to the Verilog."""
    folder.mkdir(parents=True, exist_ok=True)
    (source := folder / "scenario.toml").write_text(text, encoding="utf-8")
    arguments = "export", source, "--out", folder / "ip", "--name", "urban", *flags
    if verilog:
        outcome = fadeforge(*arguments)
    else:
        with mock.patch("fadeforge.export.package.module_verilog", return_value=""):
            outcome = fadeforge(*arguments)
    assert outcome.exit_code == 0, outcome.stderr
    return folder / "ip"


def run(command, folder, **options):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, **options)
    assert done.returncode == 0, (done.stdout + done.stderr)[-3000:]
    return done.stdout


def module_files(folder):
    return [path.name for path in (folder / "urban.v", folder / "urban_models.v") if path.exists()]


def lint(folder, top="urban", *more, verilator=None):
    """By default, and with -Wall and the waivers."""
    command = [verilator or simulator.verilator()[0], "--lint-only", "--top", top]
    for flags in ([], ["-Wall", "urban.vlt"]):
        run([*command, *flags, *module_files(folder), *more], folder, env=simulator.environment())


def verilated_bench(folder, samples, verilator=None):
    """Gives a function that runs it with these plus-arguments."""
    quick = ["--output-split", "0", "-MAKEFLAGS", "OPT_FAST=-O0", "-MAKEFLAGS", "OPT_GLOBAL=-O0"]
    command = [verilator or simulator.verilator()[0], "--binary", *quick, "--top", "urban_bench"]
    run(
        [*command, f"-GSAMPLES={samples}", "urban_bench.v", *module_files(folder)],
        folder,
        env=simulator.environment(),
    )
    return lambda **given: run(
        [folder / "obj_dir" / "Vurban_bench", *(f"+{key}={n}" for key, n in given.items())], folder
    )


def icarus(folder, *arguments):
    run(["iverilog", "-g2005", "-o", "bench", *arguments, *module_files(folder)], folder)
    return run(["vvp", "bench"], folder)


def as_words(samples):
    """[time, port] from [time, port, (I, Q)]."""
    return np.ascontiguousarray(samples, "<i2").view("<u4")[..., 0]


def hex_lines(words):
    return "".join(f"{word:08x}\n" for word in np.ravel(words))


class CDriver:
    """The exported C driver, on a bus of two Python functions."""

    READ = ctypes.CFUNCTYPE(ctypes.c_uint32, ctypes.c_void_p, ctypes.c_uint32)
    WRITE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_uint32, ctypes.c_uint32)

    class Bus(ctypes.Structure):
        _fields_ = [(name, ctypes.c_void_p) for name in ("read", "write", "context")]

    def __init__(self, folder: Path, read, write):
        sources = "fadeforge_driver.c", "urban_emulator.c"
        if not (folder / "driver.so").exists():
            run([*STRICT_C, "-shared", "-fPIC", *sources, "-lm", "-o", "driver.so"], folder)
        self._library = ctypes.CDLL(str(folder / "driver.so"))
        self._library.ff_explain.restype = ctypes.c_char_p
        self._emulator = ctypes.byref(ctypes.c_char.in_dll(self._library, "urban_emulator"))
        self._calls = self.READ(lambda _, at: read(at)), self.WRITE(lambda _, *word: write(*word))

    def call(self, function, *arguments):
        """The result in words."""
        result = getattr(self._library, f"ff_{function}")(self._emulator, *arguments)
        return self._library.ff_explain(result).decode()

    def load(self):
        return self.call("load", self.Bus(*(ctypes.cast(c, ctypes.c_void_p) for c in self._calls)))

    def change(self, function, name, value, frame):
        return self.call(function, name.encode(), ctypes.c_double(value), ctypes.c_uint64(frame))
