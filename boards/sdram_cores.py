"""Cores that keep their long delays in a board's SDRAM, and why a Program may have none."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from fadeforge.boards.architectures import Lanes
from fadeforge.hw import sdram_size
from fadeforge.hw.long_delays import LongDelays, long_delays
from fadeforge.hw.schedule import DoesNotFit
from fadeforge.hw.size import CoreSize
from fadeforge.model.program import Program

# What lanes with delay lines of each length can be sure to hold, in samples.
_REACHES = [(1 << bits) - 16 for bits in range(5, 17)]


def sdram_sizes(program: Program, cycles: float, *, spare: bool) -> Iterator[CoreSize]:
    """For a budget of `cycles` a sample. Longer delay lines in the lanes may save SDRAM lines."""
    cycles = max(cycles, sdram_size.FEWEST_SLOTS)
    for lines in filter(_has_room, _choices(program)):
        with suppress(DoesNotFit):
            for size in Lanes().sizes(program, cycles, spare=spare, lines=lines):
                # A loader goes by the length that the lanes' lines came to.
                loaded = long_delays(program, size.max_delay)
                agrees = loaded and np.array_equal(loaded.tap_lines, lines.tap_lines)
                if agrees and size.fold >= sdram_size.FEWEST_SLOTS:
                    yield size


def _choices(program: Program) -> Iterator[LongDelays]:
    last = None
    for reach in _REACHES if program.max_delay >= sdram_size.SHORTEST_DELAY else ():
        lines = long_delays(program, reach)
        if lines and lines.delays and (lines.delays, lines.rest) != last:
            last = lines.delays, lines.rest
            yield lines


def _has_room(lines: LongDelays) -> bool:
    count = len(lines.delays)
    return count <= sdram_size.MOST_LINES and max(lines.delays) <= sdram_size.longest_delay(count)


def sdram_limit(program: Program) -> tuple[int, list[str]]:
    """If `sdram_sizes` gives nothing: the longest delay with which it would, or 0 and why not."""
    if not (choices := list(_choices(program))):
        moves = len(program.cues.shortest_delays.rows) > 0
        return 0, ["The SDRAM holds only the part of a delay that never moves."] * moves
    count = len(choices[-1].delays)
    if count > sdram_size.MOST_LINES:
        return 0, [
            f"The SDRAM holds {sdram_size.MOST_LINES} long delays, and this needs {count}: one for "
            "each transmitter, or each of its links that has a delay or a large shift of its own."
        ]
    return 0 if _has_room(choices[-1]) else sdram_size.longest_delay(count), []
