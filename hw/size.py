"""A core's size: all that is fixed when it is built. No Amaranth here.

beat     `fold` clock cycles, called slots, in which the core handles one sample of every port,
         or `samples_per_clock` of them side by side
source   an input, a rotator (a frequency-shifted copy of one), or an SDRAM line (a later copy)
bus      carries up to `fold` sources, one a slot, to the delay lines
lane     a complex multiplier for each sample of a beat, and delay lines for a few sources. It runs
         one tap a slot
chain    lanes whose products are added up. Each of its outputs owns a run of slots
round    the samples between the Program's closest knots, over which each gain is a straight line
segment  that line, for one tap: its start and its step
"""

import json
from dataclasses import asdict, dataclass, fields
from functools import cached_property
from itertools import accumulate

from fadeforge.hw import sdram_size
from fadeforge.hw.resampler_size import ResamplerSize
from fadeforge.model.program import formats

ROW_BITS = 16  # of a table's address on the bus
MAX_FOLD = 1 << 12
FILTER_UNITS = (1, 2, 4)
SAMPLES_PER_CLOCK = (1, 2, 4, 8)


def bits_for(count: int) -> int:
    """The width of an index into so many things."""
    return max(0, count - 1).bit_length()


@dataclass(frozen=True)
class Chain:
    """Lane n stores `window` sources in a row, from `lanes[n]` on."""

    outputs: int
    lanes: tuple[int, ...]
    window_bits: int = 0

    @property
    def window(self) -> int:
        return 1 << self.window_bits


@dataclass(frozen=True)
class CoreSize:
    inputs: int
    fold: int
    chains: tuple[Chain, ...]
    delay_bits: int
    processes: int
    entries: int
    spectra: int = 1
    rotators: tuple[int, ...] = ()  # the input that each one turns
    cue_words: int = 0  # the cue queue's depth: 0, or a power of two
    filter_units: int = 1  # generators in the Doppler filter
    phasors: bool = True  # without them, no path has a shift of its own or a random phase
    min_spacing: int = 0  # log2 of the closest knots; each step up narrows three tables by a bit
    samples_per_clock: int = 1  # in each word of a port's stream, the earliest in the low bits
    tx_stages: tuple[str, ...] = ()  # the impairments that every input can have
    rx_stages: tuple[str, ...] = ()
    curves: int = 0  # unlike amplifiers, on each side
    input_resamplers: ResamplerSize | None = None  # for clock offsets
    output_resamplers: ResamplerSize | None = None
    # What a full chip can save: see `economies`.
    lut_multipliers: bool = False  # the Doppler filter multiplies in logic
    lut_loops: bool = False  # the lanes keep their gains in LUT RAM
    one_spacing: bool = False  # every tap's knots are `min_spacing` apart
    mix_lead: int = 0  # mixing begins once so many processes have moved; with 0, once all have
    sdram_lines: tuple[int, ...] = ()  # the input or rotator that each one delays

    @property
    def outputs(self) -> int:
        return sum(chain.outputs for chain in self.chains)

    @property
    def impaired(self) -> bool:
        """Whether its ports have any stage, and so a count of the samples that those saturate."""
        return bool(self.tx_stages or self.rx_stages or self.resamplers)

    @property
    def lanes(self) -> int:
        return sum(len(chain.lanes) for chain in self.chains)

    @property
    def taps(self) -> int:
        return self.lanes * self.fold

    @property
    def direct_sources(self) -> int:
        return self.inputs + len(self.rotators)

    @property
    def sources(self) -> int:
        return self.direct_sources + len(self.sdram_lines)

    @property
    def buses(self) -> int:
        return -(-self.sources // self.fold)

    @property
    def bus_slots(self) -> int:
        """The slots of a beat in which some bus has a source."""
        return min(self.sources, self.fold)

    @property
    def resamplers(self) -> list[tuple[ResamplerSize, range]]:
        """Each side's that it has, and the side's ports, numbered from the first input."""
        ports = range(self.inputs + self.outputs)
        sides = (
            (self.input_resamplers, ports[: self.inputs]),
            (self.output_resamplers, ports[self.inputs :]),
        )
        return [(side, own) for side, own in sides if side]

    @property
    def slot_bits(self) -> int:
        return bits_for(self.fold)

    @property
    def parallel_bits(self) -> int:
        return bits_for(self.samples_per_clock)

    @property
    def time_bits(self) -> int:
        """Of a delay line's address, which counts beats."""
        return self.delay_bits - self.parallel_bits

    @property
    def pace(self) -> float:
        """The clock cycles that the lanes take for a sample."""
        return self.fold / self.samples_per_clock

    @property
    def shape(self) -> str:
        """For people."""
        parallel = f", {self.samples_per_clock} samples a clock" * (self.samples_per_clock > 1)
        sdram = f", SDRAM lines {len(self.sdram_lines)}" * bool(self.sdram_lines)
        return f"lanes {self.lanes}, fold {self.fold}{parallel}{sdram}"

    @property
    def closest_spacing(self) -> int:
        """log2 of the closest knots that it runs: a beat lies on one segment."""
        return max(self.min_spacing, self.parallel_bits)

    @property
    def widest_spacing(self) -> int:
        """log2 of the farthest apart."""
        return self.min_spacing if self.one_spacing else formats.MAX_SPACING

    @property
    def window_bits(self) -> int:
        return max(chain.window_bits for chain in self.chains)

    @property
    def longest_delay(self) -> int:
        """In samples, with any SDRAM."""
        lines = len(self.sdram_lines)
        return sdram_size.longest_delay(lines) if lines else self.max_delay

    @property
    def max_delay(self) -> int:
        """In samples, of the lanes' own delay lines."""
        longest = max(len(chain.lanes) for chain in self.chains)
        spare = spare_samples(self.bus_slots, longest, self.fold)
        return (1 << self.delay_bits) - spare * self.samples_per_clock

    @property
    def fraction_bits(self) -> int:
        """Of a process's position and phase: the lower ones never change."""
        return formats.POSITION_BITS - self.min_spacing

    def bus_sources(self, bus: int) -> range:
        return range(bus * self.fold, min((bus + 1) * self.fold, self.sources))

    def rotating_buses(self) -> range:
        stop = -(-self.direct_sources // self.fold)
        return range(self.inputs // self.fold, stop) if self.rotators else range(0)

    def stored(self, chain: Chain, first: int) -> range:
        """The sources of a lane: its window ends with its bus."""
        return range(first, min(first + chain.window, self.bus_sources(first // self.fold).stop))

    @cached_property
    def chain_outputs(self) -> tuple[range, ...]:
        return _ranges([chain.outputs for chain in self.chains])

    @cached_property
    def chain_lanes(self) -> tuple[range, ...]:
        return _ranges([len(chain.lanes) for chain in self.chains])

    @cached_property
    def noise_units(self) -> tuple[range, ...]:
        """The outputs of each noise generator: whole chains, and at most one output a slot."""
        units: list[range] = []
        for outputs in self.chain_outputs:
            if units and outputs.stop - units[-1].start <= self.fold:
                units[-1] = range(units[-1].start, outputs.stop)
            else:
                units.append(outputs)
        return tuple(units)

    def to_json(self) -> str:
        keys, names = asdict(self), [item.name for item in fields(self)]
        for name in names[names.index("samples_per_clock") :]:
            if getattr(self, name) == getattr(CoreSize, name):
                del keys[name]  # a format 1 driver knows none of these
        return json.dumps(keys, separators=(",", ":"))

    @classmethod
    def from_json(cls, text: str | bytes) -> "CoreSize":
        keys = json.loads(text)
        for name in keys.keys() & {"input_resamplers", "output_resamplers"}:
            keys[name] = ResamplerSize.from_keys(keys[name])
        chains = tuple(Chain(**(c | {"lanes": tuple(c["lanes"])})) for c in keys["chains"])
        tuples = {name: tuple(value) for name, value in keys.items() if isinstance(value, list)}
        return cls(**(keys | tuples | {"chains": chains}))


def spare_samples(bus_slots: int, chain_lanes: int, fold: int) -> int:
    """A delay line also holds the samples that arrive before a chain's last lane has read it."""
    return (bus_slots + chain_lanes + 4) // fold + 2


def _ranges(counts: list[int]) -> tuple[range, ...]:
    return tuple(
        range(stop - count, stop) for count, stop in zip(counts, accumulate(counts), strict=True)
    )
