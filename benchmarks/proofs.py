"""Prove three large cores against the golden model, for longer than `verify` does.

    python benchmarks/proofs.py [NAME ...]

Each passes `verify`, and then runs with `--engine rtl` for as long as its slowest Doppler filter
takes to make 20 new points. Every transmitter sends noise.
"""

import argparse
import json
import math
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from fadeforge.model.program.formats import POSITION_BITS
from fadeforge.runtime.loading import program_of

SCENARIOS = Path(__file__).parent / "scenarios"
TARGETS = ("wide", "lte", "mesh")
STEPS = 20


def fadeforge(*arguments) -> dict:
    command = [sys.executable, "-m", "fadeforge", *map(str, arguments), "--json"]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def row(name: str) -> str:
    scenario, began = SCENARIOS / f"{name}.toml", time.monotonic()
    verified = fadeforge("verify", scenario)
    program = program_of(scenario)
    samples = math.ceil(((STEPS + 1) << POSITION_BITS) / int(program.tables.process_step.min()))
    inputs = [f"--in={port.node}=noise" for port in program.inputs]
    outputs = {}
    for engine in ("rtl", "golden"):
        with tempfile.TemporaryDirectory() as out:
            options = ["--engine", engine, "--samples", samples, "--format", "ci16", "--out", out]
            fadeforge("run", scenario, *inputs, *options)
            outputs[engine] = {f.name: f.read_bytes() for f in Path(out).glob("*.sigmf-data")}
    if len(outputs["rtl"]) != len(program.outputs) or outputs["rtl"] != outputs["golden"]:
        sys.exit(f"{name}: the core differs from the golden model")
    minutes = (time.monotonic() - began) / 60
    return f"| {name} | {verified['samples']:,} | {samples:,} | {minutes:.1f} min |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(TARGETS))
    print("| Build | Samples in `verify` | With `--engine rtl` | Time |\n" + "| --- " * 4 + "|")
    for name in parser.parse_args().names or TARGETS:
        print(row(name), flush=True)
