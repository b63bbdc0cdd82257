"""The largest core that a board holds for a Program's ports and sample rate."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from fadeforge.boards import clocks
from fadeforge.boards.needs import EASY_CLOCK, Fit
from fadeforge.boards.shapes import largest
from fadeforge.hw.schedule import DoesNotFit, schedule, tap_counts
from fadeforge.hw.size import ROW_BITS, CoreSize, bits_for
from fadeforge.hw.sizing import BLOCK_ROWS

Change = Callable[[CoreSize], CoreSize]

_MOST_ROWS = 1 << (ROW_BITS - 2)
_MOST_DELAY_BITS = 14
_MOST_SPECTRA = 8
# Without these, some Programs could not run however many taps there were.
_FEATURES: tuple[Change, ...] = (
    lambda size: replace(size, phasors=True),
    lambda size: replace(size, min_spacing=0),
    lambda size: replace(size, spectra=max(2, size.spectra)),
    lambda size: replace(size, cue_words=max(BLOCK_ROWS, size.cue_words)),
)
_DOUBLINGS: tuple[Change, ...] = (
    lambda size: replace(size, entries=min(_MOST_ROWS, 2 << bits_for(size.entries))),
    lambda size: replace(size, delay_bits=min(_MOST_DELAY_BITS, size.delay_bits + 1)),
    lambda size: replace(size, processes=min(_MOST_ROWS, 2 << bits_for(size.processes))),
    lambda size: replace(size, spectra=min(_MOST_SPECTRA, 2 * size.spectra)),
)
_DOUBLING_ROUNDS = 3


def filled(chosen: Fit) -> Fit:
    """First every feature, then taps from every input to every output, then the RAM that is left.

    Unless the clock is set, it is one that a full chip meets without trouble.
    """
    easy = max(chosen.clock, EASY_CLOCK * chosen.board.any_core_clock)
    pll = chosen.paced or chosen.fixed or clocks.clock_at_most(chosen.board, easy)

    def works(option: Fit) -> bool:
        """A fuller chip may no longer be allowed a clock above `safe_clock`."""
        allowed = chosen.fixed or pll.frequency <= option.fastest.frequency
        return bool(allowed) and _holds_program(option)

    def improved(option: Fit, changes: Iterable[Change]) -> Fit:
        for change in changes:
            if works(larger := replace(option, size=change(option.size))):
                option = larger
        return option

    base = improved(replace(chosen, fixed=pll), _FEATURES)
    extra = largest(lambda taps: works(_with_more_taps(base, taps)), _MOST_ROWS // 2)
    return improved(_with_more_taps(base, extra) if extra else base, _DOUBLINGS * _DOUBLING_ROUNDS)


def _with_more_taps(chosen: Fit, extra: int) -> Fit:
    size, program = chosen.size, chosen.program
    sources = schedule(size, program).tap_sources
    counts = tap_counts(program.tables.tap_output, sources, (size.outputs, size.sources))
    for _ in range(extra):  # to the pair that has the fewest
        counts.flat[np.argmin(counts)] += 1
    taps = int(counts.sum())
    size = replace(size, processes=max(size.processes, taps), entries=max(size.entries, taps))
    cycles = chosen.clock / program.sample_rate
    return replace(chosen, size=chosen.architecture.with_taps(size, program, counts, cycles))


def _holds_program(chosen: Fit) -> bool:
    if not chosen.fits:
        return False
    try:
        schedule(chosen.size, chosen.program)
    except DoesNotFit:
        return False
    return True
