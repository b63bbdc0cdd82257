"""The smallest core for a Program at a given fold. No Amaranth here."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice, pairwise
from weakref import WeakKeyDictionary

import numpy as np

from fadeforge.hw.clock_limits import with_resamplers
from fadeforge.hw.impairment_images import with_stages
from fadeforge.hw.loader import Loader
from fadeforge.hw.long_delays import DIRECT, LongDelays
from fadeforge.hw.registers import layouts
from fadeforge.hw.schedule import needs_phasors, slots_needed, tap_counts
from fadeforge.hw.size import (
    MAX_FOLD,
    ROW_BITS,
    SAMPLES_PER_CLOCK,
    Chain,
    CoreSize,
    bits_for,
    spare_samples,
)
from fadeforge.model.program import Program
from fadeforge.model.program.cues import cues_ahead
from fadeforge.model.program.formats import Integers
from fadeforge.model.support.errors import InputError

BLOCK_ROWS = 512  # a table of up to so many rows costs the same block RAMs
CHAIN_COST = 0.7  # in lanes
BLOCK_COST = 0.25
SPARE_FOLD = 128  # the most slots whose segments fit one block RAM
CUES_HELD = 3  # the one being applied, and two frames' notice
SURVEYED_FRAMES, SURVEYED_CUES = 256, 128
GENERAL_LANES = 6  # more compile slowly, and fewer leave the time to the engine and the noise
SIMULATED_GROWTH = 1 << 14  # samples
_LARGEST_CUES: WeakKeyDictionary[Program, dict[object, int]] = WeakKeyDictionary()


def size_for(
    program: Program,
    fold: int,
    *,
    spare: bool = True,
    samples_per_clock: int = 1,
    lines: LongDelays | None = None,
) -> CoreSize:
    """With `spare`, tables and delay lines grow as far as is free, to suit other Programs.

    Without, the core also leaves out the phasors and the cue queue if the Program has no use for
    them, and holds no closer knots than the Program's. `lines` go into an SDRAM.
    """
    if samples_per_clock not in SAMPLES_PER_CLOCK:
        raise InputError(f"samples_per_clock: give 1, 2, 4 or 8, not {samples_per_clock!r}.")
    tables = program.tables
    cued = program.cues.end != 0
    size = CoreSize(
        inputs=max(1, len(program.inputs)),
        fold=fold,
        chains=(),
        delay_bits=0,
        processes=max(2, tables.processes),
        entries=max(2, tables.entries),
        spectra=max(1, len(program.spectra)),
        rotators=tuple(tables.rotator_input.tolist()),
        phasors=spare or cued or needs_phasors(tables),
        min_spacing=0 if spare else program.min_spacing,
        samples_per_clock=samples_per_clock,
    )
    sources = tables.tap_source + (tables.tap_source >= len(program.inputs)) * (
        size.inputs - len(program.inputs)
    )
    if lines:
        size = replace(size, sdram_lines=lines.sources)
        sources = np.where(
            lines.tap_lines == DIRECT, sources, size.direct_sources + lines.tap_lines
        )
    delay = lines.rest if lines else program.max_delay
    counts = tap_counts(tables.tap_output, sources, (max(1, len(program.outputs)), size.sources))
    size = with_stages(with_lanes(size, counts, delay, spare=spare), program)
    size = with_resamplers(size, program)
    if spare:
        size = replace(
            size,
            processes=_roomy(size.processes),
            entries=_roomy(size.entries),
            spectra=size.spectra + size.spectra % 2,
            cue_words=BLOCK_ROWS,
        )
    check_addresses(size)
    if cued:
        words = 1 << bits_for(CUES_HELD * largest_cue(size, program))
        size = replace(size, cue_words=max(BLOCK_ROWS, words))
    return size


def general_size(program: Program, samples_per_clock: int = 1, start: int = 0) -> CoreSize:
    """For simulation: round figures, so that like Programs share one compiled core.

    A clock's delay that grows gets room for all that a simulation from `start` has time for.
    """
    tables, outputs = program.tables, max(1, len(program.outputs))
    size = CoreSize(
        inputs=max(1, len(program.inputs)),
        fold=1 << bits_for(max(4, program.sources, outputs, -(-tables.taps // GENERAL_LANES))),
        chains=(),
        delay_bits=0,
        processes=_roomy(tables.processes),
        entries=_roomy(tables.entries),
        spectra=max(4, 1 << bits_for(len(program.spectra))),
        rotators=tuple(tables.rotator_input.tolist()),
        samples_per_clock=samples_per_clock,
    )
    taps = np.bincount(tables.tap_output, minlength=outputs)
    lanes = max(GENERAL_LANES, _fewest_lanes(taps, size.fold))
    depth = program.max_delay + spare_samples(size.bus_slots, lanes, size.fold) * samples_per_clock
    chain = Chain(outputs, (0,) * lanes, bits_for(size.sources))
    size = replace(size, chains=(chain,), delay_bits=bits_for(_roomy(depth)))
    check_addresses(size)
    every_row = sum(layout.rows * layout.words for layout in layouts(size).values())
    size = replace(size, cue_words=1 << bits_for(CUES_HELD * every_row))
    growth = max(0, program.reach(start) - program.reach(0)) + SIMULATED_GROWTH
    return with_resamplers(with_stages(size, program, general=True), program, growth)


def useful_fold(program: Program, most: int) -> int:
    """A fold of at most `most`: more slots than one lane needs only slow a simulation."""
    needed = program.tables.taps + len(program.outputs)
    return max(1, min(most, MAX_FOLD, max(needed, program.sources, min(2 * needed, SPARE_FOLD))))


def with_lanes(size: CoreSize, counts: Integers, max_delay: int, *, spare: bool) -> CoreSize:
    """`size`, with chains and delay lines for so many taps from [output, source]."""
    least = max_delay + spare_samples(1, 1, size.fold) * size.samples_per_clock
    size = replace(size, delay_bits=bits_for(least))
    while True:
        splits = {_split(counts.sum(axis=1), size.fold), tuple(range(len(counts) + 1))}
        options = (
            tuple(_chain(size, counts[first:stop]) for first, stop in pairwise(split))
            for split in sorted(splits)
        )
        size = replace(size, chains=min(options, key=lambda chains: _cost(size, chains)))
        if size.max_delay >= max_delay:
            break
        size = replace(size, delay_bits=size.delay_bits + 1)
    if spare:
        free_bits = bits_for(BLOCK_ROWS) - size.window_bits + size.parallel_bits
        size = replace(size, delay_bits=max(size.delay_bits, free_bits))
    return size


def check_addresses(size: CoreSize) -> None:
    banks = max(len(size.chains), size.buses) << size.slot_bits
    for what, rows in (
        ("taps", max(size.taps, banks)),
        ("fading processes", size.processes),
        ("mix entries", size.entries),
        ("Doppler filter rows", max(layout.rows for layout in layouts(size).values())),
    ):
        if rows > 1 << ROW_BITS:
            raise InputError(
                f"this scenario needs {rows:,} {what}, and a core holds at most {1 << ROW_BITS:,}. "
                'Use method = "optimal" or "nearest", or the twin.'
            )


def _roomy(rows: int) -> int:
    return max(BLOCK_ROWS, 1 << bits_for(rows))


def largest_cue(size: CoreSize, program: Program) -> int:
    """In words, among the first cues. The loader checks the rest as they come."""
    frames = program.cues.end or SURVEYED_FRAMES
    if not any(cues_ahead(program.cues, 0, frames)):
        return 0
    # A search tries many sizes, and a cue is as long on all whose rows have as many words.
    known = _LARGEST_CUES.setdefault(program, {})
    shape = size.min_spacing, *((table, each.words) for table, each in layouts(size).items())
    if shape not in known:
        cues = Loader(replace(size, cue_words=1 << 30), program).cues(frames)
        known[shape] = max((len(cue.writes) for cue in islice(cues, SURVEYED_CUES)), default=0)
    return known[shape]


def _fewest_lanes(taps: Integers, fold: int) -> int:
    """For these outputs in one chain, if every lane stored every source."""
    lanes = max(1, -(-int(taps.sum()) // fold))
    while np.maximum(1, -(-taps // lanes)).sum() > fold:
        lanes += 1
    return lanes


def _split(taps: Integers, fold: int) -> tuple[int, ...]:
    """The bounds of the chains that take the fewest lanes."""
    best: list[tuple[float, tuple[int, ...]]] = [(0, (0,))]
    for stop in range(1, len(taps) + 1):
        best.append(
            min(
                (cost + _fewest_lanes(taps[first:stop], fold) + CHAIN_COST, (*bounds, stop))
                for first, (cost, bounds) in enumerate(best)
                if stop - first <= fold
            )
        )
    return best[-1][1]


def _cost(size: CoreSize, chains: Sequence[Chain]) -> float:
    def blocks(chain: Chain) -> int:
        return -(-(chain.window << size.time_bits) // BLOCK_ROWS)

    return sum(CHAIN_COST + len(c.lanes) * (1 + BLOCK_COST * blocks(c)) for c in chains)


def _chain(size: CoreSize, counts: Integers) -> Chain:
    """The cheapest chain for these outputs: a wider window costs RAM, and may save lanes."""
    widest = bits_for(size.bus_slots)
    free = min(widest, max(0, bits_for(BLOCK_ROWS) - size.time_bits))
    fewest, best = _lanes_by_bus(size, counts), None
    for window_bits in range(widest, free - 1, -1):
        lanes = list(fewest)
        while best is None or _cost(size, [Chain(0, (0,) * sum(lanes), window_bits)]) < _cost(
            size, [best]
        ):
            spreads = (_spread(size, counts, lanes, window_bits, each) for each in (False, True))
            if chain := next((chain for chain in spreads if _packs(size, chain, counts)), None):
                best = chain
                break
            lanes[int(np.argmax(_by_bus(size, counts).sum(axis=0) / np.maximum(1, lanes)))] += 1
    assert best is not None  # the widest window holds a whole bus, so the fewest lanes suffice
    return best


def _packs(size: CoreSize, chain: Chain, counts: Integers) -> bool:
    windows, left = [size.stored(chain, first) for first in chain.lanes], size.fold
    for row in counts.tolist():
        if (slots := slots_needed(row, windows)) is None or (left := left - slots) < 0:
            return False
    return True


def _by_bus(size: CoreSize, counts: Integers) -> Integers:
    return np.add.reduceat(counts, np.arange(0, size.sources, size.fold), axis=1)


def _lanes_by_bus(size: CoreSize, counts: Integers) -> list[int]:
    """A lane hears one bus, and an output takes as many slots as its busiest bus needs."""
    taps = _by_bus(size, counts)
    lanes = -(-taps.sum(axis=0) // size.fold)
    lanes[0] += not lanes.any()
    while True:
        load = taps / np.maximum(1, lanes)
        slots = np.maximum(1, np.ceil(load).max(axis=1))
        if slots.sum() <= size.fold:
            return [int(count) for count in lanes]
        lanes[np.argmax((load * (np.ceil(load) == slots[:, None]) * (load > 1)).sum(axis=0))] += 1


def _spread(
    size: CoreSize, counts: Integers, lanes: Sequence[int], window_bits: int, each_output: bool
) -> Chain:
    """Each lane's window is centred on its equal share of its bus's taps.

    With `each_output`, that is between the lowest and the highest of its shares of each one's taps.
    """
    firsts, window = [], 1 << window_bits
    for bus, count in enumerate(lanes):
        sources = size.bus_sources(bus)
        taps = counts[:, sources.start : sources.stop]
        groups = taps[taps.any(axis=1)] if each_output and taps.any() else [taps.sum(axis=0)]
        shares = (np.arange(count) + 0.5) / max(1, count)
        centres = np.array([np.searchsorted(np.cumsum(row), shares * row.sum()) for row in groups])
        middles = (centres.min(axis=0) + centres.max(axis=0)) // 2
        offsets = np.clip(middles - (window - 1) // 2, 0, max(0, len(sources) - window))
        firsts += (sources.start + offsets).tolist()
    return Chain(len(counts), tuple(firsts), window_bits)
