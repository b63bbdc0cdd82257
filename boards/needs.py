"""A core for a Program on a board: the clock that it takes, and what runs out first."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

from fadeforge.boards import clocks
from fadeforge.boards.architectures import Architecture
from fadeforge.boards.catalogue import Board
from fadeforge.boards.clocks import fastest_clock, sdram_clock
from fadeforge.boards.families.family import Pll
from fadeforge.boards.resources import MOST_LUTS, Usage
from fadeforge.hw import real_time, sdram_size, sdram_timing
from fadeforge.hw.capacity import SLACK
from fadeforge.hw.clock_limits import core_ends, slip_warning
from fadeforge.hw.core import Parts, SizedCore
from fadeforge.hw.schedule import schedule
from fadeforge.hw.sdram_size import WHOLE_TEST_SAMPLES
from fadeforge.hw.self_test_model import hears_sdram
from fadeforge.hw.size import CoreSize
from fadeforge.hw.transports.transport import (
    Transport,
    cue_warning,
    word_cycles,
)
from fadeforge.model.compiler.frequencies import KNOTS_PER_CYCLE
from fadeforge.model.program import Program
from fadeforge.model.support.units import format_quantity

EASY_CLOCK = 0.6  # of a board's fastest: below this, timing is met at the first attempt
FAST_LOGIC = 0.66  # of the chip's: the most that has met timing at `max_clock`
FAST_FOLD = 128  # a deeper lane spreads over many block RAMs, and is slower
SDRAM_CLOCK = "SDRAM clock"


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

    @property
    def urgency(self) -> tuple[bool, float]:
        """A sample rate that is too high for the clock makes all else run short too."""
        return self.name == "clock" and not self.met, self.share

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
    architecture: Architecture
    size: CoreSize
    fixed: Pll | None = None
    carried: bool = True
    paced: Pll | None = None
    fixed_parallel: bool = False  # the user chose the samples a clock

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
    def _pace(self) -> float:
        """Cycles a sample. The SDRAM's need not be whole, since it works behind queues."""
        cycles = dict(self._cycles)
        sdram = cycles.pop("SDRAM bandwidth", 0)
        return max(math.ceil(max(cycles.values())), sdram)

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
        slowest = max(slowest, sdram_timing.SAFEST_CLOCK * bool(self.size.sdram_lines))
        needed = max(*self._clocks_needed.values(), slowest, for_transport)
        return clocks.clock_at_least(self.board, min(needed, self.fastest.frequency))

    @cached_property
    def fastest(self) -> Pll:
        """Above `safe_clock`, a core must be like those that have met timing there."""
        size, board = self.size, self.board
        if size.sdram_lines:
            return sdram_clock(board)
        extras = size.impaired or size.rotators or size.samples_per_clock > 1
        roomy = self.usage.luts <= FAST_LOGIC * board.chip.luts and size.fold <= FAST_FOLD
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
        fastest = self.clock if self.paced else (self.fixed or self.fastest).frequency
        usable = round(self.architecture.usable_logic * chip.luts)
        others = self.architecture.other_needs(self.size, chip.luts)
        return (
            Need("multipliers", usage.multipliers, chip.multipliers),
            Need("block RAMs", usage.block_rams, chip.block_rams),
            Need("logic", usage.luts, min(usable, MOST_LUTS)),
            *(Need(name, *pair) for name, pair in others.items()),
            *(Need(name, clock, fastest, "Hz") for name, clock in self._clocks_needed.items()),
            *self._sdram_needs(),
        )

    def _sdram_needs(self) -> Iterator[Need]:
        """The clock is among them only if the SDRAM's pins do not work at it."""
        if not (lines := len(self.size.sdram_lines)):
            return
        longest = int(schedule(self.size, self.program).line_delays.max())
        yield Need("samples of SDRAM", lines * longest, lines * sdram_size.longest_delay(lines))
        clocks = sdram_timing.SLOWEST_CLOCK, self.clock, sdram_timing.FASTEST_CLOCK
        limits = (Need(SDRAM_CLOCK, *pair, "Hz") for pair in pairwise(clocks))
        yield from (need for need in limits if not need.met)

    @property
    def limit(self) -> Need:
        """What runs out first. A fold rises to meet any clock, so that limits only when it must."""
        limits = (n for n in self.needs if n.name not in ("clock", "sample port") or not n.met)
        return max(limits, key=lambda need: need.urgency)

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
    def _sdram_test_warning(self) -> str | None:
        samples = self.transport.self_test_samples()
        if not self.size.sdram_lines:
            return None
        if not hears_sdram(self.size, self.program, samples):
            return (
                f"in the self-test's {samples:,} samples nothing from the SDRAM reaches a "
                "receiver, so it does not check the SDRAM. `device selftest` of a steady, long "
                "link does."
            )
        if samples < WHOLE_TEST_SAMPLES:
            return (
                f"the self-test's {samples:,} samples do not reach all of the SDRAM's address "
                "pins. That of a build with --transport serial does."
            )
        return None

    @property
    def warnings(self) -> list[str]:
        tests = self._self_test_warning, self.fits and self._sdram_test_warning
        texts = self.fits and self._shortfall, cue_warning(self.program), self._slip_warning, *tests
        return [*(text for text in texts if text), *self.transport.warnings(self.program)]

    def transport_figures(self) -> dict[str, Any]:
        """For JSON. `max_doppler` is the most that the knots allow a link, with its shift."""
        if not self.transport.free_running:
            return {}
        own = {"sample_rate": self.program.sample_rate, "max_doppler": self._max_doppler}
        return own | self.transport.figures(self.core())

    @property
    def _max_doppler(self) -> float:
        rate, spacing = self.program.sample_rate, self.program.min_spacing - self.room
        return rate / (KNOTS_PER_CYCLE << spacing) if self.size.cue_words else 0.0

    def transport_summary(self) -> list[tuple[str, str]]:
        if not self.transport.free_running:
            return []
        doppler = format_quantity(self._max_doppler, "Hz", digits=3)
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
            "sdram_lines": len(self.size.sdram_lines),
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
