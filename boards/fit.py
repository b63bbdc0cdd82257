"""The search for the core and the clock that suit a Program on a board."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

from fadeforge.boards import clocks
from fadeforge.boards.architectures import Architecture
from fadeforge.boards.catalogue import Board
from fadeforge.boards.clocks import fastest_clock, sdram_clock
from fadeforge.boards.families.family import Pll
from fadeforge.boards.needs import EASY_CLOCK, SDRAM_CLOCK, Fit
from fadeforge.boards.sdram_cores import sdram_sizes
from fadeforge.hw import real_time
from fadeforge.hw.capacity import SLACK
from fadeforge.hw.size import CoreSize
from fadeforge.hw.transports.registry import TRANSPORTS
from fadeforge.hw.transports.transport import (
    MIN_CYCLES_PER_BIT,
    RATE_TOLERANCE,
    Transport,
)
from fadeforge.model.program import Program
from fadeforge.model.support.errors import InputError
from fadeforge.model.support.units import format_quantity

STRAIN = 1.0  # a build at the fastest clock is as costly as one with so much more logic
WANTED_ROOM = 2  # a board that stands alone is built for 2**2 times its Doppler, if it can be
# When a board sets the pace, in units of its fastest clock: the cost of missing the sample rate
# at all, and of missing it by the whole of RATE_TOLERANCE.
INEXACT_COST, RATE_ERROR_COST = 0.2, 2.0


def fit(
    program: Program,
    board: Board,
    transport: str | Transport | None = None,
    clock: float | None = None,
    remake: Callable[[float], Program] | None = None,
    samples_per_clock: int | None = None,
) -> Fit:
    """The core that is easiest to build, or else the one that comes nearest to fitting.

    It uses the board's SDRAM only if it must, and has spare rows for other Programs if the chip has
    room. With no `transport` it has the serial port, and `real_time` is of the core alone.

    If the transport sets the pace, the Fit has what `remake` gives for the true sample rate.
    """
    kind = transport or "serial"
    link = kind if isinstance(kind, Transport) else transport_for(board, kind)
    fixed = None if clock is None else fixed_clock(board, link, clock)
    if link.free_running and (samples_per_clock or 1) > 1:
        raise InputError(
            f"--samples-per-clock: the {link.kind} transport brings one sample at a time. Leave "
            "it out, or use `fadeforge export` for converters that bring several."
        )
    if link.sets_pace:
        return _paced_fit(program, board, link, fixed, remake)
    chosen = _best_core(program, board, link, fixed, bool(transport), None, samples_per_clock)
    return replace(chosen, fixed_parallel=True) if samples_per_clock else chosen


def _best_core(
    program: Program,
    board: Board,
    link: Transport,
    fixed: Pll | None,
    carried: bool = True,
    paced: Pll | None = None,
    samples_per_clock: int | None = None,
) -> Fit:
    """On `safe_clock` if it can be, then with no economy if it can be, then with spare rows."""
    usual, rate = board.family.architecture(), program.sample_rate * (1 + link.rate_margin)
    parallel = 1 if link.free_running else samples_per_clock

    def rounds(
        kind: Architecture, pll: Pll, sized: Callable[..., Iterator[CoreSize]]
    ) -> Iterator[list[Fit]]:
        cycles, tried = link.sample_cycles or pll.frequency / rate * SLACK, []
        for spare in (True, False):
            sizes = list(sized(program, cycles, spare=spare))
            if spare and link.free_running:  # closer knots may take more generators
                roomy = real_time.with_spacing(program, program.min_spacing - WANTED_ROOM)
                sizes += sized(roomy, real_time.ROOM_SHARE * cycles, spare=True)
            tried.append([Fit(program, board, link, kind, s, fixed, carried, paced) for s in sizes])
            yield tried[-1]
        for options in tried:
            yield [_economised(option, pll) for option in options]

    given = fixed or paced
    limits = (given or fastest_clock(board, plain=plain) for plain in (False, True))
    attempts: list[tuple[Architecture, Pll, Any]] = [
        (kind, pll, partial(kind.sizes, samples_per_clock=parallel))
        for kind, pll in product(usual.candidates(program, parallel), dict.fromkeys(limits))
    ]
    if board.sdram and (parallel or 1) == 1:
        attempts.append((usual, given or sdram_clock(board), sdram_sizes))
    misses: list[Fit] = []
    for kind, pll, sized in attempts:
        for options in rounds(kind, pll, sized):
            if fitting := [o for o in options if o.fits and o.pll.frequency <= pll.frequency]:
                return _easiest(fitting)
            # One that may not have this clock would blame that, and not what is really short.
            misses += (o for o in options if given or o.fastest.frequency >= pll.frequency)
    return min(misses, key=_shares)


def _economised(option: Fit, pll: Pll) -> Fit:
    """With each economy that saves what the core is short of on this clock."""
    trial = replace(option, fixed=pll)  # it keeps its needs until an economy is made
    for saved, economy in option.architecture.economies:
        if any(need.name == saved and not need.met for need in trial.needs):
            trial = replace(trial, size=economy(trial.size, trial.program))
    return replace(option, size=trial.size)


def _shares(miss: Fit) -> list[float]:
    return sorted((need.share for need in miss.needs), reverse=True)


def _paced_fit(
    program: Program,
    board: Board,
    link: Transport,
    fixed: Pll | None,
    remake: Callable[[float], Program] | None,
) -> Fit:
    """On the best of the clocks that suit the transport and hold the core."""
    if remake:
        program = remake(link.nominal_rate(program.sample_rate))
    misses: list[Fit] = []
    for pll, paced in _paces(program, board, link, fixed, exact_first=remake is None):
        roomier = (miss for miss in misses if miss.transport.sample_cycles >= paced.sample_cycles)
        if any(miss.limit.name != SDRAM_CLOCK for miss in roomier):
            continue
        chosen = _best_core(program, board, paced, fixed, paced=pll)
        if chosen.fits and remake:
            exact = remake(chosen.sample_rate)
            again = link.on_clock(pll.frequency, exact)
            if again is None or again.sample_cycles != paced.sample_cycles:
                continue
            chosen = _best_core(exact, board, again, fixed, paced=pll)
        if chosen.fits:
            return chosen
        misses.append(chosen)
    if misses:
        return min(misses, key=_shares)
    where = f"a clock of {format_quantity(fixed.frequency, 'Hz')}" if fixed else "any clock"
    raise InputError(
        f"{board.name} cannot run {link.title} near {format_quantity(program.sample_rate, 'S/s')} "
        f"on {where}. {'Leave out --clock.' if fixed else link.no_clock_remedy(program)}"
    )


def _paces(
    program: Program, board: Board, link: Transport, fixed: Pll | None, exact_first: bool
) -> Iterator[tuple[Pll, Transport]]:
    """Each clock that suits the transport, and the transport set up for it: the best first."""
    every = clocks.settings(board.family, board.oscillator.frequency)
    slowest = max(board.family.architecture().slowest_clock, link.slowest_clock)
    usable = (
        pll for pll in every if slowest / SLACK <= pll.frequency <= board.any_core_clock * SLACK
    )
    ranked = []
    for pll in [fixed] if fixed else usable:
        paced = link.on_clock(pll.frequency, program)
        error = abs(paced.true_rate(pll.frequency) / program.sample_rate - 1) if paced else math.inf
        if paced and error <= RATE_TOLERANCE:
            inexact = error > 1e-6
            cost = INEXACT_COST * inexact + RATE_ERROR_COST * error / RATE_TOLERANCE
            cost += pll.frequency / board.any_core_clock + paced.drawback
            ranked.append(((exact_first and inexact, cost), pll, paced))
    return ((pll, paced) for _, pll, paced in sorted(ranked, key=lambda each: each[0]))


def holds(program: Program, board: Board, *, utmost: bool = False, sdram: bool = True) -> bool:
    """Whether the leanest core fits on `safe_clock`: a quick answer for searches.

    At the `utmost`, any lean core will do, with economies and on to `max_clock`.
    """
    kinds = board.family.architecture().candidates(program)
    tries = ((kind, spare) for kind in kinds for spare in (False, True)[: 1 + kind.spare_saves])
    return any(_holds(program, board, *each, utmost, sdram) for each in tries)


def _holds(
    program: Program, board: Board, kind: Architecture, spare: bool, utmost: bool, sdram: bool
) -> bool:
    def lean(pll: Pll, sized: Callable[..., Iterator[CoreSize]] = kind.sizes) -> Iterator[Fit]:
        cycles, link = pll.frequency / program.sample_rate * SLACK, transport_for(board, "serial")
        return (Fit(program, board, link, kind, s) for s in sized(program, cycles, spare=spare))

    if utmost:
        limits = dict.fromkeys(fastest_clock(board, plain=plain) for plain in (True, False))
        fits = any(_economised(option, pll).fits for pll in limits for option in lean(pll))
    else:
        fits = replace(next(lean(fastest_clock(board))), fixed=fastest_clock(board)).fits
    if fits or not (sdram and board.sdram):
        return fits
    return any(option.fits for option in lean(sdram_clock(board), sdram_sizes))


def _easiest(options: Iterable[Fit]) -> Fit:
    def effort(option: Fit) -> tuple[bool, int, float, int, int, int]:
        pace = option.clock / option.board.any_core_clock
        strain = 0 if option.fixed else max(0, pace - EASY_CLOCK) / (1 - EASY_CLOCK)
        # The fading engine and the top level take about as much as a dozen lanes.
        size = option.size
        lanes = 12 + 3 * size.filter_units
        lanes += size.samples_per_clock * (size.lanes + 3 * len(size.noise_units))
        cost = lanes * (1 + STRAIN * strain**2)
        cramped = max(0, WANTED_ROOM - option.room)
        rams = option.usage.block_rams * bool(size.sdram_lines)
        return not option.real_time, cramped, cost, -size.fold, size.filter_units, rams

    return min(options, key=effort)


def fixed_clock(board: Board, transport: Transport, clock: float) -> Pll:
    """The PLL's nearest at or above a clock that the user set."""
    slowest = transport.slowest_clock
    if clock < slowest:
        raise InputError(
            f"a clock of {format_quantity(clock, 'Hz')} is too slow for the {transport.kind} "
            f"transport. Give {format_quantity(slowest, 'Hz')} or more, with its unit."
        )
    return clocks.clock_at_least(board, clock)


def transport_for(board: Board, kind: str, **settings: Any) -> Transport:
    """`settings` are fields of the transport's class, over those that the board gives."""
    board.require_transport(kind)
    own = {"baud": board.baud, "buffer_words": board.family.architecture().buffer_words}
    table = getattr(board, TRANSPORTS[kind].board_table)
    transport = TRANSPORTS[kind].on_board(board.name, table, **(own | settings))
    fastest = fastest_clock(board).frequency
    if transport.slowest_clock > fastest:
        slower = replace(transport, baud=int(fastest // MIN_CYCLES_PER_BIT))
        raise InputError(
            f"{kind} at {transport.baud:,} baud needs a clock of "
            f"{format_quantity(transport.slowest_clock, 'Hz')}, above the fastest of "
            f"{board.name}. "
            + (
                f"Give --baud {slower.baud} or less."
                if slower.slowest_clock <= fastest
                else "Use --transport serial."
            )
        )
    return transport
