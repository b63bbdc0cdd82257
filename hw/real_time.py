"""Whether a core keeps up with samples that cannot wait, and what room it has for live changes.

A live change cannot shorten the core's round, and a faster Doppler needs closer knots. So a board
that stands alone runs shorter rounds than its Program needs, which changes no bit.
"""

import copy
from dataclasses import replace
from typing import Any

from fadeforge.hw import capacity
from fadeforge.hw.cue_queue import CUE_WORD_CYCLES
from fadeforge.hw.narrow.core import cycles_a_sample
from fadeforge.hw.registers import Table, layouts
from fadeforge.hw.size import CoreSize
from fadeforge.model.program import Program
from fadeforge.model.program.cues import CueList

MOST_ROOM = 4  # halvings of the round, each of which allows twice the Doppler
ROOM_SHARE = 0.75  # of a sample's cycles, that the engine may take for the sake of room


def with_spacing(program: Program, spacing: int) -> Program:
    """The same channel, which a core runs in rounds of 2**spacing samples or fewer."""
    cues: Any = copy.copy(program.cues)
    cues.min_spacing = max(0, min(spacing, cues.min_spacing))
    return replace(program, cues=cues)


def engine_cycles(size: CoreSize, program: Program, cue_words: int, *, microcoded: bool) -> float:
    """The clock cycles for each sample's gains, with a cue of `cue_words` in every frame."""
    if microcoded:
        return cycles_a_sample(size, program) + CUE_WORD_CYCLES * cue_words / program.frame
    demand = capacity.demand(size, program, cue_words)
    return float(max(demand.knots, demand.doppler_filter))


def roomy_spacing(size: CoreSize, program: Program, cycles: float, *, microcoded: bool) -> int:
    """log2 of the shortest round in which a core of `cycles` a sample can change every link."""
    spacing, words = program.min_spacing, _whole_change_words(size, program)
    changing = replace(program, cues=CueList(frames=1))  # so that every process counts as moving
    while size.cue_words and spacing > max(size.closest_spacing, program.min_spacing - MOST_ROOM):
        closer = with_spacing(changing, spacing - 1)
        if engine_cycles(size, closer, words, microcoded=microcoded) > ROOM_SHARE * cycles:
            break
        spacing -= 1
    return spacing


def _whole_change_words(size: CoreSize, program: Program) -> int:
    """Of a cue that gives every link another Doppler and gain."""
    tables, held = program.tables, layouts(size)
    rows = dict.fromkeys((Table.MOTIONS, Table.PHASES), tables.processes)
    rows |= {Table.MIX: tables.entries, Table.TAPS: tables.taps}
    words = 2 + sum(count * held[table].words for table, count in rows.items() if table in held)
    return min(words, size.cue_words)
