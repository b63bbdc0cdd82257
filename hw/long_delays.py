"""Which taps take their samples from the SDRAM. No Amaranth here.

An SDRAM line is a source like any other: a copy of an input or a rotator, later by a fixed delay.
The lanes make the rest of each tap's delay, and so all of a delay that moves.
"""

from dataclasses import dataclass, replace

import numpy as np

from fadeforge.hw.sdram_size import SHORTEST_DELAY
from fadeforge.model.program import Program
from fadeforge.model.program.cues import Cue, CueList, Write, cues_ahead
from fadeforge.model.program.formats import Integers

DIRECT = -1  # the line of a tap that needs none


@dataclass(frozen=True, eq=False)
class LongDelays:
    sources: tuple[int, ...]  # [line], as the Program numbers them
    delays: tuple[int, ...]  # [line], in samples
    tap_lines: Integers
    rest: int  # the longest delay that is left to the lanes

    @property
    def tap_delays(self) -> Integers:
        """[tap]: the part of its delay that is in the SDRAM."""
        return np.array([*self.delays, 0])[self.tap_lines]


def delay_bounds(program: Program) -> tuple[Integers, Integers]:
    """[tap]: the shortest and the longest delay that it ever has."""
    shortest, longest = program.tables.tap_delay.copy(), program.tables.tap_delay.copy()
    lows, highs = program.cues.shortest_delays, program.cues.longest_delays
    moves = np.isin(highs.rows, lows.rows)
    np.minimum.at(shortest, lows.rows, lows.values)
    np.maximum.at(longest, highs.rows[moves], highs.values[moves])
    return shortest, longest


def long_delays(program: Program, reach: int) -> LongDelays | None:
    """The fewest lines that leave the lanes no more than `reach` samples, or None if none do."""
    shortest, longest = delay_bounds(program)
    left, tap_sources = longest > reach, program.tables.tap_source
    if np.any(left & ((shortest < SHORTEST_DELAY) | (longest - shortest > reach))):
        return None
    sources: list[int] = []
    delays, tap_lines = [], np.full(len(left), DIRECT)
    while left.any():
        source = int(tap_sources[left].min())
        own = left & (tap_sources == source)
        delay = int(shortest[own].min())
        served = own & (longest <= delay + reach)
        tap_lines[served], left = len(sources), left & ~served
        sources.append(source)
        delays.append(delay)
    found = LongDelays(tuple(sources), tuple(delays), tap_lines, 0)
    return replace(found, rest=int((longest - found.tap_delays).max(initial=0)))


def with_line_delays(program: Program, reach: int, delays: Integers, frames: int = 0) -> Program:
    """The same channel over so many frames, but for these `delays` [line] in the SDRAM."""
    lines = long_delays(program, reach)
    assert lines
    moved = np.append(delays[: len(lines.delays)], 0)[lines.tap_lines] - lines.tap_delays

    def changed(write: Write) -> Write:
        is_delay = write.column == "tap_delay"
        return replace(write, values=write.values + moved[write.rows]) if is_delay else write

    tables, cues = program.tables_before(0), cues_ahead(program.cues, 0, frames)
    tables.tap_delay[:] += moved
    listed = CueList([Cue(cue.frame, tuple(map(changed, cue.writes))) for cue in cues])
    return replace(program, tables=tables, cues=listed)
