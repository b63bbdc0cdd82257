"""CDL and TGn: their statistics beside the peers', and CDL-C's speed and memory on one core.

    python benchmarks/arrays.py statistics
    python benchmarks/arrays.py speed [--sionna-python VENV/bin/python]

`statistics` takes the peers' figures that the tests keep, which peers/array_oracles.py makes again.
Speeds are the best of many trials, in CPU time. It exits with 1 if a target is missed.
"""

import argparse
import multiprocessing
import os
import resource
import subprocess
import sys
import time
from pathlib import Path

from timing import DOPPLER, SAMPLE_RATE, shortest_times, signal, verdict

import fadeforge as ff

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.arrays import CASES, errors  # noqa: E402

SPREAD = 300e-9
SUBFRAME = 30_720  # samples
BARS = {"profile_db": 0.5, "eigenvalues": 0.02, "covariance": 0.02, "time_correlation": 0.03}
TIMES_SIONNA, MOST_BYTES = 50, 1e9
CROSS = {"polarization": "cross"}
SHAPES = {
    "4x2": ({"columns": 4}, {"columns": 2}),
    "4x2 cross": ({"columns": 2} | CROSS, CROSS),
    "32x4": ({"rows": 4, "columns": 8}, {"columns": 4}),
    "32x4 cross": ({"rows": 2, "columns": 8} | CROSS, {"columns": 2} | CROSS),
    "64x4 cross": ({"rows": 4, "columns": 8} | CROSS, {"columns": 2} | CROSS),
}


def statistics():
    met = True
    print(f"{'largest error of':18}" + "".join(f"{name:>18}" for name in BARS))
    for name in CASES:
        found = errors(name, draws=10_000, runs=2000)
        # Between two sectors, a cluster's power depends on the one coupling that its rays keep.
        bars = BARS | {"profile_db": 1.0} if "turned" in name else BARS
        met &= all(found.get(figure, 0) < bar for figure, bar in bars.items())
        print(f"{name:18}" + "".join(f"{found[key]:18.3f}" for key in BARS if key in found))
    return met


def measure(shape):
    """In a process of its own, so that the peak of memory is this channel's."""
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    keys = {"sample_rate": SAMPLE_RATE, "doppler": DOPPLER, "delay_spread": SPREAD, "level": 0}
    ff.Channel("cdl-a", **keys)([1j])  # loads the code
    sent, received = SHAPES[shape]
    began = time.process_time()
    channel = ff.Channel("cdl-c", tx_array=sent, rx_array=received, **keys)
    planning = time.process_time() - began
    x = signal(SUBFRAME * len(channel.program.inputs)).reshape(SUBFRAME, -1)
    x /= (abs(x) ** 2).mean() ** 0.5 * x.shape[1] ** 0.5
    best = shortest_times({"call": lambda: channel(x), "reset": lambda: channel.reset(1)}, 3)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    return channel.program.tables.taps, planning, best["reset"], SUBFRAME / best["call"], peak


def sionna_rate(python, shape):
    arguments = [4, SAMPLE_RATE, DOPPLER, SPREAD, 1 + ("cross" in shape)]
    command = [python, Path(__file__).parent / "peers" / "sionna_cdl.py", *map(str, arguments)]
    return float(subprocess.run(command, check=True, capture_output=True).stdout)


def speed(python):
    met = True
    for shape in SHAPES:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            taps, planning, reset, rate, peak = pool.apply(measure, [shape])
        line = f"{shape:11}{taps:6,} taps, plan {planning:.2f} s, reset {reset * 1e3:.1f} ms, "
        line += f"{rate / 1e6:.3g} MS/s, {peak / 1e6:.0f} MB"
        if shape.startswith("32x4"):
            met &= (fits := peak < MOST_BYTES)
            line += f": {verdict(fits)}"
        elif shape.startswith("4x2") and python:
            theirs = sionna_rate(python, shape)
            met &= (ahead := rate >= TIMES_SIONNA * theirs)
            line += (
                f"; {rate / theirs:.0f} times Sionna's {theirs / 1e3:.3g} kS/s: {verdict(ahead)}"
            )
        print(line, flush=True)
    if not python:
        print("Sionna was not measured: give --sionna-python.")
    return met


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("part", choices=["statistics", "speed"])
    parser.add_argument("--sionna-python", help="of an environment that has sionna-no-rt")
    given = parser.parse_args()
    sys.exit(not (statistics() if given.part == "statistics" else speed(given.sionna_python)))
