"""Our block beside GNU Radio's own selective fader, in the same flowgraph on one core. For Linux.

python benchmarks/gnuradio_block.py [GNU RADIO'S PYTHON]
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from timing import DOPPLER, verdict

import fadeforge as ff
from fadeforge.gnuradio.install import install
from fadeforge.model.compiler.plan import make_plan

# The first is that of speed.py. The others are shorter, which suits GNU Radio's fader better.
CASES = (("tdlc300", 30.72e6), ("eva", 7.68e6), ("eva", 1.92e6))
LEAST = 100

if __name__ == "__main__":
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    python, ratios = (*sys.argv[1:], "/usr/bin/python3")[0], []
    print("model      MS/s   ours, MS/s   GNU Radio's   times")
    with tempfile.TemporaryDirectory() as folder:
        install(Path(folder))
        for model, rate in CASES:
            link = {"from": "a", "to": "b", "model": model, "doppler": DOPPLER}
            scenario = ff.Scenario(sample_rate=rate, nodes={"a": {}, "b": {}}, links=[link])
            paths = make_plan(scenario).describe()["links"][0]["paths"]
            numbers = [path[key] for path in paths for key in ("delay", "power")]
            command = [python, Path(__file__).parent / "peers/gnuradio_flowgraph.py", model]
            printed = subprocess.check_output(
                [*command, *map(str, (rate, DOPPLER, *numbers))],
                env=os.environ | {"PYTHONPATH": folder},
            )
            ours, theirs = json.loads(printed.splitlines()[-1])
            ratios.append(ours / theirs)
            print(
                f"{model:8}{rate / 1e6:7g}{ours / 1e6:13.1f}{theirs / 1e6:14.3f}{ratios[-1]:8.0f}"
            )
    for (model, rate), ratio in zip(CASES, ratios, strict=True):
        print(f"At least {LEAST} times, for {model} at {rate / 1e6:g}: {verdict(ratio >= LEAST)}")
