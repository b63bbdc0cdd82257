"""Short draws on one core: a resource grid beside Sionna's, and bursts beside a loop over `reset`.

    python benchmarks/draws.py [--sionna-python VENV/bin/python]

Each figure is the best of several trials, in CPU time.
"""

import argparse
import os
import sys

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # NumPy reads it when it is imported

import numpy as np
from speed import PEERS, output_of
from timing import (
    CARRIERS,
    DELAY_SPREAD,
    DOPPLER,
    SPACING,
    SYMBOLS,
    burst_channel,
    grid_channel,
    shortest_times,
    signal,
    verdict,
)

from fadeforge.cli import terminal

LEAST = 5
GRIDS, BURSTS, BURST = 64, 10_000, 256


def grids(arguments):
    def trials(model):
        channel = grid_channel(model)

        def one_by_one():
            for seed in range(GRIDS):
                channel.reset(seed)
                channel.frequency_response(SYMBOLS, CARRIERS)

        return {
            "seeds": lambda: channel.frequency_response(SYMBOLS, CARRIERS, seeds=range(GRIDS)),
            "loop": one_by_one,
        }

    ours = {model: shortest_times(trials(model), arguments.seconds) for model in ("tdl-c", "cdl-c")}
    grid = [arguments.seconds, DOPPLER, DELAY_SPREAD, len(SYMBOLS), len(CARRIERS), SPACING]
    sionna = output_of([arguments.sionna_python, PEERS / "sionna_grid.py", *grid])
    rows = []
    for model, best in ours.items():
        rows.append([model, *(f"{best[way] / GRIDS * 1e3:.2f}" for way in ("seeds", "loop"))])
        if sionna:
            ratio = sionna[model] / (best["seeds"] / GRIDS)
            goal = f"{LEAST}: {verdict(ratio >= LEAST)}"
        rows[-1] += [f"{sionna[model] * 1e3:.2f}", f"{ratio:.1f}", goal] if sionna else [""] * 3
    headings = ["Grid, ms a draw", ">seeds=", ">After reset", ">Sionna", ">Times", "At least"]
    terminal.print_table(headings, rows)


def bursts(arguments):
    channel, sent = burst_channel(), signal(BURSTS * BURST).reshape(BURSTS, BURST)
    heard = {"loop": np.empty_like(sent)}

    def loop():
        for seed, burst in enumerate(sent):
            channel.reset(seed)
            heard["loop"][seed] = channel(burst)

    def batch():
        heard["batch"] = channel.batch(sent, range(BURSTS))

    best = shortest_times({"loop": loop, "batch": batch}, arguments.seconds)
    ratio, same = best["loop"] / best["batch"], np.array_equal(heard["loop"], heard["batch"])
    times = [f"{seconds / BURSTS * 1e6:.1f}" for seconds in best.values()]
    row = ["EVA", *times, f"{ratio:.0f}", f"{LEAST}: {verdict(ratio >= LEAST)}", verdict(same)]
    headings = ["Burst, us", ">reset and a call", ">batch", ">Times", "At least", "Same bits"]
    terminal.print_table(headings, [row])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--sionna-python", default=sys.executable)
    parser.add_argument("--seconds", type=float, default=2, help="for each contender")
    grids(parser.parse_args())
    bursts(parser.parse_args())
