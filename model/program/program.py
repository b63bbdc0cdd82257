"""The Program: integer tables and timed cues, which define every output bit and know no board."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from fadeforge.model.program import formats
from fadeforge.model.program.clocks import Clocks
from fadeforge.model.program.cues import CueList, Cues
from fadeforge.model.program.formats import Integers
from fadeforge.model.program.impairments import Impairments
from fadeforge.model.program.randomness import Counters, stream_keys
from fadeforge.model.program.tables import Tables, check_range
from fadeforge.model.support.errors import InputError


@dataclass(frozen=True)
class Port:
    """One antenna of a node. `full_scale` is the float that maps to 32768."""

    node: str
    antenna: int = 0
    full_scale: float = 1.0
    generator: Mapping[str, Any] | None = None  # how the host makes this input, if no user feeds it
    impairments: Impairments | None = None


@dataclass(frozen=True, eq=False)
class Program:
    """`spectra` is [table, 255]: Doppler filters, newest draw first, 2**15 for a gain of one.

    `scenario` is the document that this came from, and `notes` is whatever reports need to know
    of the plan. Both are plain JSON data, and neither changes a bit.
    """

    sample_rate: float
    inputs: tuple[Port, ...]
    outputs: tuple[Port, ...]
    tables: Tables
    spectra: Integers
    seed: int = 0
    latency: int = 0
    cues: Cues = field(default_factory=CueList)
    scenario: Mapping[str, Any] = field(default_factory=dict)
    notes: Mapping[str, Any] = field(default_factory=dict)
    saved_in: Path | None = None  # the folder of the file that it was read from
    noise_seed: int | None = None  # of the receivers' white noise, if it is not `seed`
    clocks: Clocks = Clocks()

    def __repr__(self) -> str:
        return (
            f"<Program of {self.tables.taps:,} taps from {len(self.inputs)} input(s) to "
            f"{len(self.outputs)} output(s) at {self.sample_rate:,.10g} S/s, seed {self.seed}>"
        )

    @property
    def frame_bits(self) -> int:
        return formats.frame_bits(self.sample_rate)

    @property
    def frame(self) -> int:
        """Samples in a frame."""
        return 1 << self.frame_bits

    @property
    def is_steady(self) -> bool:
        """Whether its tables are the same at every time and for every seed."""
        return isinstance(self.cues, CueList) and self.cues.end == 0

    @property
    def sources(self) -> int:
        return len(self.inputs) + self.tables.rotators

    @property
    def impaired(self) -> bool:
        return any(port.impairments for port in (*self.inputs, *self.outputs))

    @property
    def max_delay(self) -> int:
        """The longest delay of any tap at any time, in samples."""
        return int(
            self.tables.tap_delay.max(initial=self.cues.longest_delays.values.max(initial=0))
        )

    def reach(self, sample: int) -> int:
        """How many earlier samples of input this one of the output can depend on."""
        return self.clocks.reach(sample, self.max_delay) if self.clocks else self.max_delay

    def check_clocks(self, stop: int) -> None:
        """Refuse a run up to the sample `stop`, if a clock offset's delay would have run out."""
        for name, side in self.clocks.sides():
            side.check_run([port.node for port in getattr(self, name)], stop, self.sample_rate)

    def longest_delays(self) -> Integers:
        """[source]: the longest that any tap ever delays it, in samples."""
        tables, cued = self.tables, self.cues.longest_delays
        longest = np.zeros(self.sources, dtype=np.int64)
        np.maximum.at(longest, tables.tap_source, tables.tap_delay)
        np.maximum.at(longest, tables.tap_source[cued.rows], cued.values)
        return longest

    @property
    def min_spacing(self) -> int:
        """log2 of the closest that any link's knots ever are."""
        spacings = np.concatenate([self.tables.tap_spacing, self.tables.process_spacing])
        return int(spacings.min(initial=min(self.frame_bits, self.cues.min_spacing)))

    def reseeded(self, seed: int) -> "Program":
        """Another draw of the same channel."""
        noise_seed = self.noise_seed if seed == self.seed else None
        drawn = replace(self, seed=seed, noise_seed=noise_seed, cues=self.cues.reseeded(seed))
        # Shadowing and Markov states at time 0 depend on the seed too.
        return drawn if self.cues.end == 0 else replace(drawn, tables=drawn.tables_before(0))

    def tables_before(self, frame: int) -> Tables:
        """A copy of the tables as the cues before this frame leave them."""
        tables = self.tables.copy()
        for cue in self.cues.catch_up(frame):
            cue.apply(tables)
        return tables

    def keys(self, streams: Integers) -> Counters:
        return stream_keys(self.seed, streams)

    def noise_keys(self) -> Counters:
        """[output]."""
        seed = self.seed if self.noise_seed is None else self.noise_seed
        return stream_keys(seed, self.tables.noise_stream)

    def seeded_phases(self, tables: Tables) -> Integers:
        """What the seed adds to each process's phase: a whole number of phasor table steps."""
        steps = self.keys(tables.process_stream) >> np.uint64(64 - formats.PHASOR_INDEX_BITS)
        phases = steps.astype(np.int64) << (formats.PHASE_BITS - formats.PHASOR_INDEX_BITS)
        return phases * tables.process_random_phase

    def check_tables(self, tables: Tables) -> None:
        tables.check(
            inputs=len(self.inputs),
            outputs=len(self.outputs),
            spectra=len(self.spectra),
            frame_bits=self.frame_bits,
        )

    def check(self) -> None:
        """Refuse a Program that breaks a rule the executors rely on."""
        for name, seed in (("seed", self.seed), ("noise_seed", self.noise_seed or 0)):
            if not 0 <= seed < 1 << 64:
                raise InputError(f"{name} {seed} is outside 0 to 2**64 - 1")
        if self.spectra.shape[1:] != (formats.FILTER_LENGTH,):
            raise InputError(f"each of spectra needs {formats.FILTER_LENGTH} coefficients")
        check_range("spectra", self.spectra, 1 - formats.FULL_SCALE, formats.FULL_SCALE - 1)
        total = np.abs(self.spectra).sum(axis=1)
        check_range("the sum of |spectra|", total, 0, formats.FILTER_SUM_LIMIT)
        self.check_tables(self.tables)
        for port in (*self.inputs, *self.outputs):
            if port.impairments:
                port.impairments.check()
        for name, side in self.clocks.sides():
            side.check(f"clocks.{name}", len(getattr(self, name)))
        # A core's reset then needs no second copy of these. A starting phase goes in the mix.
        for name in ("process_index", "process_fraction", "process_phase"):
            if getattr(self.tables, name).any():
                raise InputError(f"{name} must start as zeros: only a cue may move it")
        if isinstance(self.cues, CueList):
            tables = self.tables.copy()
            for cue in self.cues.cues:
                for write in cue.writes:
                    write.check(tables)
                cue.apply(tables)
                self.check_tables(tables)
