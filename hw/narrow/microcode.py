"""The narrow core's whole microcode, and the cycles that it takes. No Amaranth here."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from fadeforge.hw.narrow import memory
from fadeforge.hw.narrow.assembler import NONZERO, Assembler
from fadeforge.hw.narrow.fading import POINTS, define_fading
from fadeforge.hw.narrow.instructions import Condition, Input, Output
from fadeforge.hw.narrow.routines import define_routines
from fadeforge.hw.narrow.samples import MOST_ZEROS, define_samples, line_words, restart_rotators
from fadeforge.hw.registers import Table
from fadeforge.hw.size import CoreSize
from fadeforge.model.program import Program, formats
from fadeforge.model.program.tables import CONSTANT

MEAN_ZEROS = 2  # passes of the loop that finds a tail probability's leading one
WIPED_AT_ONCE = 4


@cache
def microcode(size: CoreSize) -> Assembler:
    """It begins at the routine "main"."""
    a = Assembler()
    define_routines(a)
    define_fading(a, size)
    define_samples(a, size)
    with a.routine("wipe"):
        _wipe(a, size)
    with a.routine("cues"):
        a.read(Input.FRAME_SAMPLES).subtract(1).mask("time")
        with a.when(Condition.ZERO):
            a.write(Output.FRAME_BEGINS).wait_for(Condition.CUES_DONE)
            with a.when(Condition.CUED):
                restart_rotators(a, size)
    with a.routine("main"):
        a.call("wipe").wait_for(Condition.RUN)
        restart_rotators(a, size)
        a.set(time=0, epoch=0, moving=0).call("round").set(moving=-1)
        with a.repeat(Condition.ALWAYS):
            a.call("cues").call("round").write(Output.PRIMED)
            with a.repeat(NONZERO):
                a.call("sample").read(Input.ROUND_SAMPLES).subtract(1).mask("time")
    return a


def _wipe(a: Assembler, size: CoreSize) -> None:
    """The host may write the tables as soon as those that the processor writes are zeros."""
    for table in (Table.POSITIONS, Table.PHASES):
        place = memory.places(size)[table]
        a.get(place.start).seek(0)
        with a.counting("number", place.words):
            a.store(0)
    a.write(Output.WIPED).get(memory.LINES).seek(0)
    with a.counting("number", line_words(size) // WIPED_AT_ONCE):
        a.get(0)
        for _ in range(WIPED_AT_ONCE):
            a.store()


@dataclass(frozen=True)
class Costs:
    """In cycles. A sample's time depends a little on its data, so `sample` is a mean."""

    sample: float
    slowest_sample: int
    round: float  # on average: the Doppler filters' points fall in a few rounds
    priming: int
    longest_round: int  # in which every row of the tables is a process that finds a point


LOOP_CYCLES = 12  # of "main", around its calls


def costs(size: CoreSize, program: Program) -> Costs:
    tables, routines = program.tables, microcode(size).routines
    changes = program.cues.end != 0  # then any process may come to turn, and any noise to sound
    fading = tables.process_spectrum != CONSTANT
    turning = tables.process_phase_step | tables.process_phase | tables.process_random_phase
    processes = max(1, tables.processes)
    steps = tables.process_step[fading] << program.min_spacing
    usual = {
        "processes": processes,
        "fading": fading.sum() / processes,
        "turning": 1 if changes else np.count_nonzero(turning) / processes,
        "points": steps.sum() / max(1, len(steps)) / (1 << formats.POSITION_BITS),
        "entries": tables.entries / size.fold,
        "slots": size.fold / size.outputs,
        "noisy": 1 if changes else np.count_nonzero(tables.noise_mantissa) / size.outputs,
        "zeros": MEAN_ZEROS,
        "priming": 0,
        "overloads": 0,
    }
    worst = usual | dict.fromkeys(("turning", "noisy", "priming", "overloads"), 1)
    worst |= {"zeros": MOST_ZEROS, "points": len(POINTS) / 2}  # all in the first of two rounds
    crowded = dict.fromkeys(("fading", "turning", "points", "overloads"), 1)
    crowded |= {"processes": size.processes, "priming": 0}
    longest = usual | crowded | {"entries": size.entries / size.fold}
    return Costs(
        sample=float(routines["sample"].cycles(usual)) + LOOP_CYCLES,
        slowest_sample=round(routines["sample"].cycles(worst)) + LOOP_CYCLES,
        round=float(routines["cues"].cycles(usual) + routines["round"].cycles(usual)) + LOOP_CYCLES,
        priming=round(routines["main"].cycles(worst)),
        longest_round=round(routines["cues"].cycles(longest) + routines["round"].cycles(longest)),
    )
