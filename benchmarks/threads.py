"""Two threads against one, by the wall clock. Run it on an idle machine.

    python benchmarks/threads.py [streams] [batches]

The last column runs two unrelated emulators side by side. That is the most that this machine
gives: two hyperthreads of one core, for instance, share its vector units.
"""

import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # NumPy reads it when it is imported

from timing import (
    CARRIERS,
    SYMBOLS,
    burst_channel,
    grid_channel,
    one_link,
    shortest_times,
    signal,
    streaming,
    verdict,
)

import fadeforge as ff
from fadeforge.cli import terminal

LEAST = 1.7
LEAST_SHARE = 0.9  # on batches, of what two separate channels give
SECONDS = 4
CASES = {
    "TDLC300, nearest": (one_link("nearest"), 1 << 21),
    "TDLC300, exact": (one_link("exact"), 1 << 21),
    # From 32 MB on, each call's output is new memory, which the system must find and clear.
    "nearest, 32 MB a call": (one_link("nearest"), 1 << 22),
    "4 nodes, 144 taps": (Path(__file__).parent / "scenarios" / "lte.toml", 1 << 20),
}


def row(scenario, samples, pool):
    one, other, two = (ff.Emulator(scenario, threads=threads) for threads in (1, 1, 2))
    inputs = {port.node: signal(samples) for port in one.program.inputs}
    apart = [streaming(emulator, inputs, samples) for emulator in (one, other)]
    trials = {
        "one": apart[0],
        "two": streaming(two, inputs, samples),
        "apart": lambda: list(pool.map(lambda trial: trial(), apart)),
    }
    best = shortest_times(trials, SECONDS, time.perf_counter)
    gain, ceiling = best["one"] / best["two"], 2 * best["one"] / best["apart"]
    rates = [f"{samples / best[name] / 1e6:.1f}" for name in ("one", "two")]
    return [*rates, f"{gain:.2f}", f"{LEAST}: {verdict(gain >= LEAST)}", f"{ceiling:.2f}"]


def streams(pool):
    rows = [[name, *row(*case, pool)] for name, case in CASES.items()]
    headings = ["Channel", ">One, MS/s", ">Two, MS/s", ">Times", "At least", ">Two emulators"]
    terminal.print_table(headings, rows)


def batch_row(channel_on, run, pool):
    one, other, two = (channel_on(threads) for threads in (1, 1, 2))
    trials = {
        "one": partial(run, one),
        "two": partial(run, two),
        "apart": lambda: list(pool.map(run, (one, other))),
    }
    best = shortest_times(trials, SECONDS, time.perf_counter)
    gain, ceiling = best["one"] / best["two"], 2 * best["one"] / best["apart"]
    goal = f"{LEAST_SHARE}: {verdict(gain / ceiling >= LEAST_SHARE)}"
    return [f"{gain:.2f}", f"{ceiling:.2f}", f"{gain / ceiling:.2f}", goal]


def batches(pool):
    bursts = signal(10_000 * 256).reshape(10_000, 256)
    cases = {
        "10,000 EVA bursts": (burst_channel, lambda each: each.batch(bursts, range(len(bursts)))),
        "128 TDL-C grids": (
            partial(grid_channel, "tdl-c"),
            lambda each: each.frequency_response(SYMBOLS, CARRIERS, range(128)),
        ),
    }
    rows = [[name, *batch_row(*case, pool)] for name, case in cases.items()]
    terminal.print_table(["Batch", ">Two threads", ">Two channels", ">Share", "At least"], rows)


if __name__ == "__main__":
    with ThreadPoolExecutor(2) as pool:
        for name in sys.argv[1:] or ("streams", "batches"):
            {"streams": streams, "batches": batches}[name](pool)
