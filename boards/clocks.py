"""The clocks that a board's PLL can make from its oscillator."""

from functools import cache

from fadeforge.boards.catalogue import Board
from fadeforge.boards.families.family import Family, Pll
from fadeforge.hw import sdram_timing
from fadeforge.model.support.errors import InputError
from fadeforge.model.support.units import format_quantity

_SLACK = 1e-9  # relative: a clock is not passed over for a float's last digit


@cache
def settings(family: Family, oscillator: float) -> tuple[Pll, ...]:
    """One setting for each frequency, slowest first.

    Of those with one frequency, the fastest phase detector has the least jitter, and the VCO
    nearest the middle of its range has the most margin.
    """
    best: dict[int, Pll] = {}
    candidates = family.pll_settings(oscillator)
    for pll in sorted(candidates, key=lambda p: (p.reference, abs(p.vco - family.best_vco))):
        best.setdefault(round(pll.frequency), pll)
    return tuple(best[frequency] for frequency in sorted(best))


def clock_at_least(board: Board, frequency: float) -> Pll:
    """The slowest clock that is not below `frequency`."""
    for pll in settings(board.family, board.oscillator.frequency):
        if pll.frequency >= frequency * (1 - _SLACK):
            return pll
    raise _out_of_range(board, frequency)


def clock_at_most(board: Board, frequency: float) -> Pll:
    """The fastest clock that is not above `frequency`."""
    for pll in reversed(settings(board.family, board.oscillator.frequency)):
        if pll.frequency <= frequency * (1 + _SLACK):
            return pll
    raise _out_of_range(board, frequency)


def _out_of_range(board: Board, frequency: float) -> InputError:
    oscillator = board.oscillator.frequency
    known = settings(board.family, oscillator)
    if not known:
        return InputError(
            f"{board.name}: oscillator.frequency: the {board.chip.name}'s PLL cannot lock to "
            f"{format_quantity(oscillator, 'Hz')}. Check the figure and its unit."
        )
    low, high, wanted = (
        format_quantity(value, "Hz")
        for value in (known[0].frequency, known[-1].frequency, frequency)
    )
    return InputError(f"{board.name} cannot make a clock of {wanted}. Choose {low} to {high}.")


def fastest_clock(board: Board, *, plain: bool = False) -> Pll:
    """For any core, or for a `plain` one: taps and noise, behind the serial port."""
    return clock_at_most(board, board.max_clock if plain else board.any_core_clock)


def sdram_clock(board: Board) -> Pll:
    """The fastest for a core with SDRAM lines."""
    return clock_at_most(board, min(board.any_core_clock, sdram_timing.FASTEST_CLOCK))
