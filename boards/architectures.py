"""The two kinds of core: the sizes that each comes in, and what a size costs and achieves."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace

import numpy as np

from fadeforge.boards import gowin_resources, resources
from fadeforge.boards.resources import USABLE_LOGIC, Usage
from fadeforge.hw import capacity, sizing
from fadeforge.hw.core import Parts
from fadeforge.hw.cue_queue import CUE_WORD_CYCLES
from fadeforge.hw.economies import ECONOMIES, Economy
from fadeforge.hw.long_delays import LongDelays
from fadeforge.hw.narrow import memory
from fadeforge.hw.narrow.core import NARROW, cycles_a_sample
from fadeforge.hw.narrow.sizing import narrow_size
from fadeforge.hw.size import MAX_FOLD, CoreSize
from fadeforge.hw.transports.transport import Transport
from fadeforge.hw.vendor.ecp5 import BLOCK_WIDTHS, Ecp5
from fadeforge.hw.vendor.gowin import Gowin
from fadeforge.model.program import Program
from fadeforge.model.program.formats import Integers
from fadeforge.model.support.errors import InputError

_FOLD_SHARES = (1, 0.85, 0.7, 0.55, 0.4)  # the folds to try, as shares of the cycles a sample


class Architecture(ABC):
    parts: Parts
    slowest_clock: float  # Hz; any design meets timing at this, so a slower one gains nothing
    microcoded = False
    spare_saves = False  # spare rows may let a core fit, by moving its tables into block RAM
    usable_logic = USABLE_LOGIC  # the share of a chip's LUTs that still places and routes
    economies: tuple[tuple[str, Economy], ...] = ()  # each with the need that it lowers
    buffer_words: int | None = None  # of the transport's buffer, if less than its default

    def candidates(
        self, program: Program, samples_per_clock: int | None = None
    ) -> list["Architecture"]:
        """This kind of core, and then any other that the same chips may take if it does not fit."""
        return [self]

    @abstractmethod
    def sizes(
        self, program: Program, cycles: float, *, spare: bool, samples_per_clock: int | None = None
    ) -> Iterator[CoreSize]:
        """Candidate cores, the smallest first, for a budget of `cycles` clock cycles a sample.

        By default they take the fewest samples a clock that the budget allows.
        """

    @abstractmethod
    def with_taps(
        self, size: CoreSize, program: Program, counts: Integers, cycles: float
    ) -> CoreSize:
        """`size`, enlarged to hold the numbers of taps in `counts[output, source]`."""

    @abstractmethod
    def cycles(self, size: CoreSize, program: Program) -> Mapping[str, float]:
        """Clock cycles a sample, for each part of the core. The largest limits the sample rate."""

    @abstractmethod
    def usage(self, size: CoreSize, transport: Transport) -> Usage: ...

    @abstractmethod
    def other_needs(self, size: CoreSize, luts: int) -> Mapping[str, tuple[int, int]]:
        """(needed, available) of anything else that can run out, on a chip of so many LUTs."""


class Lanes(Architecture):
    """The pipelined core, as the ECP5 has it: each lane computes one tap in every clock cycle."""

    parts = Parts(Ecp5())
    slowest_clock = 48e6
    economies = ECONOMIES

    def sizes(
        self,
        program: Program,
        cycles: float,
        *,
        spare: bool,
        samples_per_clock: int | None = None,
        lines: LongDelays | None = None,
    ) -> Iterator[CoreSize]:
        if (samples_per_clock or 1) > (apart := 1 << program.min_spacing):
            raise InputError(
                f"--samples-per-clock: this scenario needs a knot every {apart} samples, and a "
                f"core makes at most one a clock. Give {apart} or fewer."
            )
        size, parallel = None, samples_per_clock or capacity.fewest_samples_per_clock(cycles)
        for pace in (cycles * share for share in _FOLD_SHARES):
            fold = sizing.useful_fold(program, int(pace * parallel))
            if size is None or size.fold != fold:
                size = sizing.size_for(
                    program, fold, spare=spare, samples_per_clock=parallel, lines=lines
                )
            yield capacity.with_filter_units(size, program, max(size.pace, pace))

    def with_taps(
        self, size: CoreSize, program: Program, counts: Integers, cycles: float
    ) -> CoreSize:
        slots = int(cycles * size.samples_per_clock)
        fold = max(size.fold, min(slots, MAX_FOLD, int(counts.sum()) + len(counts)))
        delay = size.max_delay if size.sdram_lines else program.max_delay
        size = sizing.with_lanes(replace(size, fold=fold), counts, delay, spare=True)
        return capacity.with_filter_units(size, program, cycles)

    def cycles(self, size: CoreSize, program: Program) -> Mapping[str, float]:
        demand = asdict(capacity.demand(size, program, sizing.largest_cue(size, program)))
        lanes, sdram = demand.pop("lanes"), demand.pop("sdram")
        needs = {"clock": lanes, "fading engine": float(max(demand.values()))}
        return needs | ({"SDRAM bandwidth": sdram} if sdram else {})

    def usage(self, size: CoreSize, transport: Transport) -> Usage:
        return resources.lanes_usage(size, transport)

    def other_needs(self, size: CoreSize, luts: int) -> Mapping[str, tuple[int, int]]:
        return {"flip-flops": (resources.flip_flops(size), round(USABLE_LOGIC * luts))}


class GowinLanes(Lanes):
    """The same on a GW2A, where logic runs out first: no economy helps with that."""

    parts = Parts(Gowin())
    slowest_clock = 24e6
    economies = ()
    spare_saves = True
    usable_logic = gowin_resources.USABLE_LOGIC
    buffer_words = 256  # as the narrow core's, since a transport is set up before a core is chosen

    def candidates(
        self, program: Program, samples_per_clock: int | None = None
    ) -> list[Architecture]:
        """The narrow core holds longer delay lines and more ports, at audio rates."""
        if program.clocks or program.impaired or (samples_per_clock or 1) > 1:
            return [self]
        narrow = Narrow(NARROW, gowin_resources.NARROW_LUTS, BLOCK_WIDTHS)
        narrow.usable_logic = self.usable_logic
        return [self, narrow]

    def usage(self, size: CoreSize, transport: Transport) -> Usage:
        return gowin_resources.lanes_usage(size, transport)

    def other_needs(self, size: CoreSize, luts: int) -> Mapping[str, tuple[int, int]]:
        """Every flip-flop takes a LUT, and is counted with it."""
        sites = luts // gowin_resources.LUTS_A_RAM_SITE
        return {"LUT RAMs": (gowin_resources.lut_rams(size), sites)}


@dataclass
class Narrow(Architecture):
    """The microcoded core. Lanes outgrow an iCE40, and leave little of a GW2A for many ports."""

    parts: Parts
    base_luts: int  # with no ports and no cues, as nextpnr packs it
    block_widths: Mapping[int, int]  # a block RAM's bits a row, by address bits
    has_large_rams: bool = False  # RAMs of another kind, which then hold the working memory

    slowest_clock = 24e6
    microcoded = True
    buffer_words = 256

    def sizes(
        self, program: Program, cycles: float, *, spare: bool, samples_per_clock: int | None = None
    ) -> Iterator[CoreSize]:
        if (samples_per_clock or 1) > 1:
            raise InputError(
                "--samples-per-clock: this chip's core takes one sample at a time. Leave it out, "
                "or choose an ECP5 board."
            )
        yield narrow_size(program, spare=spare)

    def with_taps(
        self, size: CoreSize, program: Program, counts: Integers, cycles: float
    ) -> CoreSize:
        return replace(size, fold=max(size.fold, int(np.maximum(1, counts.sum(axis=1)).sum())))

    def cycles(self, size: CoreSize, program: Program) -> Mapping[str, float]:
        cues = CUE_WORD_CYCLES * sizing.largest_cue(size, program) / program.frame
        return {"processor": cycles_a_sample(size, program) + cues}

    def usage(self, size: CoreSize, transport: Transport) -> Usage:
        return resources.narrow_usage(
            size, transport, self.base_luts, self.block_widths, self.has_large_rams
        )

    def other_needs(self, size: CoreSize, luts: int) -> Mapping[str, tuple[int, int]]:
        words, held = 1 << size.delay_bits + size.window_bits, 1 << memory.LINE_BITS
        return {"words of delay line": (words, held)} if words > held else {}
