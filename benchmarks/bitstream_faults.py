"""Put faults into the flow and the gateware, one at a time. Each must make `build` fail.

    python benchmarks/bitstream_faults.py            # all: about six minutes
    python benchmarks/bitstream_faults.py untied

Each fault gives a bitstream that meets timing, so only its simulation can refuse it. The faults go
into a copy of the package.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import fadeforge

ROOT = Path(__file__).parents[1]
ONE_INPUT = (ROOT / "examples/hf-modem.toml").read_text()
FIVE_INPUTS = 'format = 1\nsample_rate = "48 kS/s"\n' + "".join(
    [f"[nodes.{name}]\n" for name in "abcdez"]
    + [f'[[links]]\nfrom = "{name}"\nto = "z"\ngain = "-12 dB"\n' for name in "abcde"]
)
# (file, right, wrong, a scenario that shows it)
FAULTS = {
    "swapped": ("boards/placer/route.py", '"CCU2": WITHIN_A_PAIR', '"CCU2": ANY_SWAP', ONE_INPUT),
    "untied": ("boards/placer/layout.py", "    keep_tied_inputs(cells)\n", "", ONE_INPUT),
    "write-enable": (
        "hw/vendor/ecp5.py",
        "(Const(1), enable) if wide",
        "(enable, Const(1)) if wide",
        ONE_INPUT,
    ),
    "no-reset": (
        "hw/transports/gather.py",
        "delayed_strobe(m, accepted",
        "delayed(m, accepted",
        FIVE_INPUTS,
    ),
}


def is_refused(name: str) -> bool:
    file, right, wrong, scenario = FAULTS[name]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        package = shutil.copytree(Path(fadeforge.__file__).parent, folder / "fadeforge")
        source = (package / file).read_text()
        assert right in source, f"{file} no longer has {right!r}"
        (package / file).write_text(source.replace(right, wrong))
        (folder / "scenario.toml").write_text(scenario)
        command = "-m fadeforge build scenario.toml --board ulx3s-25f --no-verify --out out"
        result = subprocess.run(
            [sys.executable, *command.split()],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": scratch},
            capture_output=True,
            text=True,
        )
        message = result.stderr.strip().splitlines()[-1]
        print(f"{name}: exit status {result.returncode}. {message}", flush=True)
        written = any(folder.glob("out/*"))
        return result.returncode == 1 and "does not work in simulation" in message and not written


if __name__ == "__main__":
    missed = [name for name in sys.argv[1:] or FAULTS if not is_refused(name)]
    sys.exit(f"Not refused: {', '.join(missed)}" if missed else 0)
