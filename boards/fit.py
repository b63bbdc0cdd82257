"""Choosing a core and a clock for a Program on a board, and saying what runs out first."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from typing import Any

from fadeforge.boards import clocks
from fadeforge.boards.architectures import Architecture
from fadeforge.boards.catalogue import Board
from fadeforge.boards.families.family import Pll
from fadeforge.boards.resources import USABLE_LOGIC, Usage
from fadeforge.hw import real_time
from fadeforge.hw.capacity import SLACK
from fadeforge.hw.clock_limits import core_ends, slip_warning
from fadeforge.hw.core import Parts, SizedCore
from fadeforge.hw.size import CoreSize
from fadeforge.hw.transports.registry import TRANSPORTS
from fadeforge.hw.transports.transport import (
    MIN_CYCLES_PER_BIT,
    RATE_TOLERANCE,
    Transport,
    cue_warning,
    word_cycles,
)
from fadeforge.model.compiler.frequencies import KNOTS_PER_CYCLE
from fadeforge.model.program import Program
from fadeforge.model.support.errors import InputError
from fadeforge.model.support.units import format_quantity

EASY_CLOCK = 0.6  # of a board's fastest: below this, timing is met at the first attempt
FAST_LOGIC = 0.65  # of the chip's: the most that has met timing at `max_clock`
STRAIN = 1.0  # a build at the fastest clock is as costly as one with so much more logic
WANTED_ROOM = 2  # a board that stands alone is built for 2**2 times its Doppler, if it can be
# When a board sets the pace, in units of its fastest clock: the cost of missing the sample rate
# at all, and of missing it by the whole of RATE_TOLERANCE.
INEXACT_COST, RATE_ERROR_COST = 0.2, 2.0


@dataclass(frozen=True)
class Need:
    name: str
    needed: float
    available: float
    unit: str = ""  # of a clock; the rest are counts

    @property
    def share(self) -> float:
        return self.needed / self.available

    @property
    def met(self) -> bool:
        return self.share <= SLACK

    def figures(self) -> tuple[str, str]:
        """(needed, available), for people."""
        needed, available = (
            format_quantity(value, self.unit, digits=4) if self.unit else f"{value:,.0f}"
            for value in (self.needed, self.available)
        )
        return needed, available


@dataclass(frozen=True, eq=False)
class Fit:
    """`fixed` is the user's clock. `carried` says whether `real_time` judges the transport too.

    `paced` is the clock that the transport has been set up for, if it sets the pace.
    """

    program: Program
    board: Board
    transport: Transport
    size: CoreSize
    fixed: Pll | None = None
    carried: bool = True
    paced: Pll | None = None

    @cached_property
    def architecture(self) -> Architecture:
        return self.board.family.architecture()

    @property
    def parts(self) -> Parts:
        return self.architecture.parts

    def core(self, program: Program | None = None) -> SizedCore:
        return self.parts.build(self.size, program or self._preloaded)

    @property
    def _preloaded(self) -> Program:
        spacing = self.program.min_spacing - self.room
        return real_time.with_spacing(self.program, spacing) if self.room else self.program

    @property
    def sample_rate(self) -> float:
        """The most that the core must keep up with."""
        if self.paced:
            return self.transport.true_rate(self.clock)
        return self.program.sample_rate * (1 + self.transport.rate_margin)

    @cached_property
    def room(self) -> int:
        """How many times a live change can double the Doppler, on a board that stands alone."""
        if not self.transport.free_running:
            return 0
        cycles, microcoded = self.clock / self.sample_rate, self.architecture.microcoded
        spacing = real_time.roomy_spacing(self.size, self.program, cycles, microcoded=microcoded)
        return self.program.min_spacing - spacing

    @cached_property
    def usage(self) -> Usage:
        return self.architecture.usage(self.size, self.transport)

    @cached_property
    def _cycles(self) -> Mapping[str, float]:
        return self.architecture.cycles(self.size, self.program)

    @property
    def _clocks_needed(self) -> dict[str, float]:
        cycles = dict(self._cycles)
        if self.paced:
            ports = max(self.size.inputs, self.size.outputs)
            cycles["sample port"] = ports * word_cycles(ports)
        return {name: count * self.sample_rate for name, count in cycles.items()}

    @property
    def _pace(self) -> int:
        """Cycles a sample."""
        return math.ceil(max(self._cycles.values()))

    @cached_property
    def pll(self) -> Pll:
        """The slowest clock that keeps up, or else the fastest."""
        if given := self.paced or self.fixed:
            return given
        wanted = min(self.program.sample_rate, self._carried_rate(None))
        for_transport = wanted / self._carried_rate(1.0)
        if not self.transport.free_running:  # a host can wait, so it is not worth a hard build
            for_transport = min(for_transport, EASY_CLOCK * fastest_clock(self.board).frequency)
        slowest = max(self.architecture.slowest_clock, self.transport.slowest_clock)
        needed = max(*self._clocks_needed.values(), slowest, for_transport)
        return clocks.clock_at_least(self.board, min(needed, self._fastest.frequency))

    @cached_property
    def _fastest(self) -> Pll:
        """Above `safe_clock`, a core must be like those that have met timing there."""
        size, board = self.size, self.board
        extras = size.impaired or size.rotators or size.samples_per_clock > 1
        roomy = self.usage.luts <= FAST_LOGIC * board.chip.luts
        return fastest_clock(board, plain=self.transport.kind == "serial" and roomy and not extras)

    @property
    def clock(self) -> float:
        return round(self.pll.frequency) if self.paced else self.pll.frequency

    def _carried_rate(self, clock: float | None) -> float:
        size = self.size
        return self.transport.carried_rate(size.inputs, size.outputs, clock, self._pace)

    @cached_property
    def needs(self) -> tuple[Need, ...]:
        chip, usage = self.board.chip, self.usage
        fastest = self.clock if self.paced else (self.fixed or self._fastest).frequency
        others = self.architecture.other_needs(self.size, chip.luts)
        return (
            Need("multipliers", usage.multipliers, chip.multipliers),
            Need("block RAMs", usage.block_rams, chip.block_rams),
            Need("logic", usage.luts, round(USABLE_LOGIC * chip.luts)),
            *(Need(name, *pair) for name, pair in others.items()),
            *(Need(name, clock, fastest, "Hz") for name, clock in self._clocks_needed.items()),
        )

    @property
    def limit(self) -> Need:
        """What runs out first. A fold rises to meet any clock, so that limits only when it must."""
        limits = (n for n in self.needs if n.name not in ("clock", "sample port") or not n.met)
        return max(limits, key=lambda need: need.share)

    @property
    def fits(self) -> bool:
        return all(need.met for need in self.needs)

    @property
    def transport_rate(self) -> float:
        """Samples a second at each port."""
        rate = self._carried_rate(self.clock)
        if not self.room:
            return rate
        microcoded = self.architecture.microcoded  # shorter rounds take more of its time
        cycles = real_time.engine_cycles(self.size, self._preloaded, 0, microcoded=microcoded)
        return min(rate, self.clock / cycles)

    @property
    def real_time(self) -> bool:
        return self.fits and not (self.carried and self._shortfall)

    @property
    def _shortfall(self) -> str | None:
        wanted = self.sample_rate if self.paced else self.program.sample_rate
        return self.transport.shortfall(self.transport_rate, wanted)

    @property
    def clock_ends(self) -> dict[tuple[str, str], int]:
        return core_ends(self.size, self.program)

    @property
    def _slip_warning(self) -> str | None:
        return slip_warning(self.size, self.program) if self.transport.free_running else None

    @property
    def _self_test_warning(self) -> str | None:
        latency, samples = self.program.clocks.latency, self.transport.self_test_samples()
        if latency < samples:
            return None
        return (
            f"the self-test's {samples:,} samples end before a signal has passed the clocks' "
            f"{latency:,} samples of latency, so it does not check the links. A shorter "
            "clock_reserve would let it."
        )

    @property
    def warnings(self) -> list[str]:
        clocks = self._slip_warning, self._self_test_warning
        texts = (self.fits and self._shortfall, cue_warning(self.program), *clocks)
        return [*(text for text in texts if text), *self.transport.warnings(self.program)]

    def transport_figures(self) -> dict[str, Any]:
        """For JSON. `max_doppler` is the most that the knots allow a link, with its shift."""
        if not self.transport.free_running:
            return {}
        rate, spacing = self.program.sample_rate, self.program.min_spacing - self.room
        doppler = rate / (KNOTS_PER_CYCLE << spacing) if self.size.cue_words else 0.0
        return {"sample_rate": rate, "max_doppler": doppler} | self.transport.figures(self.core())

    def transport_summary(self) -> list[tuple[str, str]]:
        if not self.transport.free_running:
            return []
        doppler = format_quantity(self.transport_figures()["max_doppler"], "Hz", digits=3)
        live = f"Doppler and shift to {doppler}" if self.size.cue_words else "no room"
        return [*self.transport.summary(self.core()), ("live changes", live)]

    def rows(self) -> list[tuple[str, str, str, str]]:
        return [(need.name, *need.figures(), f"{need.share:.0%}") for need in self.needs]

    def describe(self) -> dict[str, Any]:
        return {
            "board": self.board.name,
            "fits": self.fits,
            "real_time": self.real_time,
            "limit": self.limit.name,
            "lanes": self.size.lanes,
            "fold": self.size.fold,
            "samples_per_clock": self.size.samples_per_clock,
            "clock": self.clock,
            **asdict(self.usage),
            "resources": [
                {"name": need.name, "needed": need.needed, "available": need.available}
                for need in self.needs
            ],
            "transport": self.transport.kind,
            "transport_rate": self.transport_rate,
            **self.transport_figures(),
        }


def fit(
    program: Program,
    board: Board,
    transport: str | Transport | None = None,
    clock: float | None = None,
    remake: Callable[[float], Program] | None = None,
    samples_per_clock: int | None = None,
) -> Fit:
    """The core that is easiest to build, or else the one that comes nearest to fitting.

    It has spare rows for other Programs if the chip has room. With no `transport` it has the
    serial port, and `real_time` is of the core alone.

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
    return _best_core(program, board, link, fixed, bool(transport), None, samples_per_clock)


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
    architecture, rate = board.family.architecture(), program.sample_rate * (1 + link.rate_margin)
    parallel = 1 if link.free_running else samples_per_clock
    sized = partial(architecture.sizes, samples_per_clock=parallel)

    def rounds(pll: Pll) -> Iterator[list[Fit]]:
        cycles, tried = link.sample_cycles or pll.frequency / rate * SLACK, []
        for spare in (True, False):
            sizes = list(sized(program, cycles, spare=spare))
            if spare and link.free_running:  # closer knots may take more generators
                roomy = real_time.with_spacing(program, program.min_spacing - WANTED_ROOM)
                sizes += sized(roomy, real_time.ROOM_SHARE * cycles, spare=True)
            tried.append([Fit(program, board, link, size, fixed, carried, paced) for size in sizes])
            yield tried[-1]
        for options in tried:
            yield [_economised(option, pll) for option in options]

    limits = (fixed or paced or fastest_clock(board, plain=plain) for plain in (False, True))
    misses = []
    for pll in dict.fromkeys(limits):
        for options in rounds(pll):
            if fitting := [o for o in options if o.fits and o.pll.frequency <= pll.frequency]:
                return _easiest(fitting)
            misses += options
    return min(misses, key=_shares)


def _economised(option: Fit, pll: Pll) -> Fit:
    """With each economy that saves what the core is short of on this clock."""
    for saved, economy in option.architecture.economies:
        if any(need.name == saved and not need.met for need in replace(option, fixed=pll).needs):
            option = replace(option, size=economy(option.size, option.program))
    return option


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
        if any(miss.transport.sample_cycles >= paced.sample_cycles for miss in misses):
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


def holds(program: Program, board: Board, *, utmost: bool = False) -> bool:
    """Whether the leanest core fits on `safe_clock`: a quick answer for searches.

    At the `utmost`, any lean core will do, with economies and on to `max_clock`.
    """

    def lean(pll: Pll) -> Iterator[Fit]:
        cycles, link = pll.frequency / program.sample_rate * SLACK, transport_for(board, "serial")
        sizes = board.family.architecture().sizes(program, cycles, spare=False)
        return (Fit(program, board, link, size) for size in sizes)

    if not utmost:
        return replace(next(lean(fastest_clock(board))), fixed=fastest_clock(board)).fits
    limits = dict.fromkeys(fastest_clock(board, plain=plain) for plain in (True, False))
    return any(_economised(option, pll).fits for pll in limits for option in lean(pll))


def _easiest(options: Iterable[Fit]) -> Fit:
    def effort(option: Fit) -> tuple[bool, int, float, int, int]:
        pace = option.clock / option.board.any_core_clock
        strain = 0 if option.fixed else max(0, pace - EASY_CLOCK) / (1 - EASY_CLOCK)
        # The fading engine and the top level take about as much as a dozen lanes.
        size = option.size
        lanes = 12 + 3 * size.filter_units
        lanes += size.samples_per_clock * (size.lanes + 3 * len(size.noise_units))
        cost = lanes * (1 + STRAIN * strain**2)
        cramped = max(0, WANTED_ROOM - option.room)
        return not option.real_time, cramped, cost, -size.fold, size.filter_units

    return min(options, key=effort)


def fastest_clock(board: Board, *, plain: bool = False) -> Pll:
    """For any core, or for a `plain` one: taps and noise, behind the serial port."""
    return clocks.clock_at_most(board, board.max_clock if plain else board.any_core_clock)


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
