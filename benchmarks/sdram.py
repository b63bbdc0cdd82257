"""The satellite link's own core against the model of the SDRAM, for longer than its delays.

    python benchmarks/sdram.py [SCENARIO] [--duration "300 ms"]
    python benchmarks/sdram.py --bitstream FILE

Every transmitter sends noise, and every output bit must be the golden model's. The model starts
full of garbage. It holds the controller to the data sheet at the fastest clock that the pins allow,
and to its refresh at the slowest.

A bitstream for the ULX3S 85F is powered up with a dead SDRAM, and with a stuck pin: it must fail.
"""

import argparse
import sys
import time
from contextlib import closing
from pathlib import Path

import numpy as np

from fadeforge.boards.catalogue import find_board
from fadeforge.boards.testbench.board import BitstreamBoard
from fadeforge.boards.testbench.unpacking import decode
from fadeforge.hw.sdram.pins import PINS
from fadeforge.model.golden import Golden
from fadeforge.model.support.units import TIME, parse_quantity
from fadeforge.runtime.cores import core_for
from fadeforge.runtime.loading import load
from fadeforge.sim.rtl import Rtl
from fadeforge.sim.trials import stimulus

SATELLITE = Path(__file__).parent / "scenarios" / "satellite.toml"
PIECE = 1 << 18  # samples
FAULTS = {"dead": 1 << PINS["clock_enable"].offset, "A12 low": 1 << PINS["address"].offset + 12}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", nargs="?", type=Path, default=SATELLITE)
    parser.add_argument("--duration", default="300 ms")
    parser.add_argument("--bitstream", type=Path)
    arguments = parser.parse_args()
    if arguments.bitstream:
        break_sdram(arguments.bitstream)
    else:
        run_long(arguments.scenario, parse_quantity(arguments.duration, TIME))


def break_sdram(file: Path) -> None:
    board = find_board("ulx3s-85f")
    decoded = decode(file, board)
    for name, stuck in FAULTS.items():
        simulated = BitstreamBoard(decoded, board)
        simulated.sdram.stick(low=stuck)
        while not (lit := simulated.leds & {"passed", "failed"}):
            simulated.run(4096)
        print(f"{name}: the LED {min(lit)!r} is lit after {simulated.cycles:,} cycles", flush=True)
        if "passed" in lit:
            sys.exit("the self-test missed it")


def run_long(scenario: Path, seconds: float) -> None:
    core = core_for(load(scenario))
    program, golden = core.program, Golden(core.program)
    count = round(seconds * program.sample_rate)
    if not core.size.sdram_lines or count <= program.max_delay:
        sys.exit("nothing would come out of the SDRAM: give a long delay, and a longer duration")

    with closing(Rtl(program, 0, core.size, core.parts)) as rtl:
        began = time.process_time()
        for first in range(0, count, PIECE):
            inputs = stimulus(min(PIECE, count - first), len(program.inputs), first)
            outputs = rtl.process(inputs)  # raises if a rule of the SDRAM is broken
            if not np.array_equal(outputs, golden.process(inputs)):
                sys.exit(f"the core differs from the golden model after sample {first:,}")
        print(
            f"{count:,} samples, {rtl.cycles:,} cycles, {rtl.sdram.words_read:,} words read and "
            f"{rtl.sdram.refreshes:,} refreshes, in {time.process_time() - began:.0f} s of CPU.\n"
            "No bit differs, and no rule was broken. The last outputs have an rms of "
            f"{outputs[-1000:].std():.0f}."
        )


if __name__ == "__main__":
    main()
