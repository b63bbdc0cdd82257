"""What a core takes of a chip, found without elaborating it.

Multipliers and memories are counted one by one, in the order of the gateware. Logic is a fit to
what nextpnr packed.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import product, starmap

from fadeforge.boards import impairment_resources
from fadeforge.hw import resampler, sdram_size
from fadeforge.hw.datapath import relay
from fadeforge.hw.datapath.datapath import read_out_cycles
from fadeforge.hw.datapath.feeder import read_cycles
from fadeforge.hw.datapath.loops import loop_shape
from fadeforge.hw.datapath.noise import noise_lead
from fadeforge.hw.datapath.rotator import phase_cycles, rotator_cycles
from fadeforge.hw.engine.doppler import DRAW_BITS
from fadeforge.hw.engine.segments import KNOT_BITS
from fadeforge.hw.narrow import instructions
from fadeforge.hw.narrow import memory as narrow_memory
from fadeforge.hw.narrow.microcode import microcode
from fadeforge.hw.phasor import QUARTER_BITS
from fadeforge.hw.primitives import LONGEST_SHIFT_REGISTER, RAM_CYCLES
from fadeforge.hw.registers import Table, layouts
from fadeforge.hw.size import CoreSize, bits_for
from fadeforge.hw.table_ram import TABLE_WRITE
from fadeforge.hw.transports.transport import Transport
from fadeforge.hw.vendor.ecp5 import (
    BLOCK_ADDRESS_BITS,
    BLOCK_WIDTHS,
    LUT_RAM_ROWS,
    block_columns,
    block_shape,
)
from fadeforge.model.program import clocks, formats

WORD = relay.SAMPLE_WORD_BITS
PRODUCT_MULTIPLIERS, NARROW_MULTIPLIERS = 3, 4
USABLE_LOGIC = 0.9  # a fuller chip does not route
MOST_LUTS = 55_000  # the packaged nextpnr has 4 GB of memory, and so many take most of it
LUT_RAM_SHAPE, LUT_RAM_COST = (16, 4), 6  # rows and bits of one unit, and the LUTs that it fills


@dataclass(frozen=True)
class Usage:
    luts: int = 0
    multipliers: int = 0
    block_rams: int = 0

    def __add__(self, other: "Usage") -> "Usage":
        return Usage(
            self.luts + other.luts,
            self.multipliers + other.multipliers,
            self.block_rams + other.block_rams,
        )


@dataclass(frozen=True)
class RamShape:
    rows: int
    width: int
    read_ports: int = 1
    read_only: bool = False
    in_luts: bool = False  # however deep it is

    @property
    def takes_luts(self) -> bool:
        return self.in_luts or (self.rows <= LUT_RAM_ROWS and not self.read_only)


_COSINE = RamShape(
    1 << QUARTER_BITS, formats.PHASOR_FRACTION_BITS + 1, read_ports=2, read_only=True
)
_DRAWS = RamShape(1 << formats.DRAW_INDEX_BITS, DRAW_BITS, read_ports=2, read_only=True)
_SPLINE = RamShape(2 << formats.SPLINE_INDEX_BITS, formats.SPLINE_FRACTION_BITS, read_only=True)
_QUANTILES = RamShape(512, 25, read_only=True)


def board_memories(size: CoreSize, transport: Transport) -> list[RamShape]:
    """A lane core's, and its transport's."""
    return [*memories(size), *starmap(RamShape, (*transport.memories, *transport.scratch_memories))]


def lanes_usage(size: CoreSize, transport: Transport) -> Usage:
    rams = board_memories(size, transport)
    luts = logic(size) + transport.luts + 12 * _loop_stages(size) * size.lanes  # their addresses
    return Usage(luts, multipliers(size)) + ram_usage(rams) + Usage(*transport.port_logic)


def narrow_usage(
    size: CoreSize, transport: Transport, base: int, widths: Mapping[int, int], has_large_rams: bool
) -> Usage:
    """An iCE40's logic is counted in cells, of which some hold only a flip-flop."""
    rams = [
        (len(size.to_json()), 8),
        (size.cue_words, TABLE_WRITE.size - 1),
        (len(microcode(size).code), instructions.INSTRUCTION_BITS),
        (instructions.REGISTERS, WORD),
        (narrow_memory.table_words(size), WORD),
        (narrow_memory.CURVE_ROWS, WORD),
        (_DRAWS.rows, _DRAWS.width),
        *transport.memories,
    ]
    if not has_large_rams:
        rams += [(1 << narrow_memory.REGION_BITS, WORD), *transport.scratch_memories]
    blocks = sum(fewest_blocks(rows, width, widths) for rows, width in rams if rows)
    cells = base + 450 * bool(size.cue_words) + 60 * size.inputs + 130 * size.outputs
    port = Usage(*transport.port_logic)
    return Usage(cells + transport.narrow_luts, NARROW_MULTIPLIERS, blocks) + port


def multipliers(size: CoreSize) -> int:
    copies = size.samples_per_clock
    products = copies * (size.lanes + len(size.rotating_buses())) + size.phasors + 1  # the mixer's
    pairs = copies * (len(size.chains) + len(size.noise_units))
    pairs += 0 if size.lut_multipliers else 2 * size.filter_units
    pairs += 1  # the spline's
    pairs += _resampler_units(size)
    return PRODUCT_MULTIPLIERS * products + 2 * pairs + impairment_resources.multipliers(size)


def _resampler_units(size: CoreSize) -> int:
    return sum(sum(side.filtered) * side.units(size.fold) for side, _ in size.resamplers)


def memories(size: CoreSize) -> Iterator[RamShape]:
    """All that the core asks of `Primitives`."""
    yield RamShape(len(size.to_json()), 8, read_only=True)
    if size.cue_words:
        yield RamShape(size.cue_words, TABLE_WRITE.size - 1)
    yield from _rotator_memories(size)
    yield from _resampler_memories(size)
    yield from [RamShape(sdram_size.QUEUE_SAMPLES, WORD)] * 2 * len(size.sdram_lines)
    yield from _chain_memories(size)
    for _ in size.noise_units:
        yield from (_table(size, Table.NOISE_KEYS), *[_QUANTILES] * 2 * size.samples_per_clock)
    yield from _engine_memories(size)
    yield from starmap(RamShape, impairment_resources.memories(size))


def _table(size: CoreSize, table: Table) -> RamShape:
    layout = layouts(size)[table]
    return RamShape(layout.rows, layout.width)


def _delay(width: int, cycles: int) -> Iterator[RamShape]:
    if cycles > LONGEST_SHIFT_REGISTER:
        yield RamShape(1 << bits_for(cycles), width)


def _loops(size: CoreSize, width: int) -> Iterator[RamShape]:
    shared, delays = loop_shape(size)
    for low, cycles in product(range(0, width, shared), delays):
        yield from _delay(min(shared, width - low), cycles)


def _rotator_memories(size: CoreSize) -> Iterator[RamShape]:
    if not size.rotators:
        return
    word = relay.word_bits(size)
    yield from _delay(size.time_bits + size.slot_bits + 1, rotator_cycles(size))
    for bus in range(size.buses):
        if bus in size.rotating_buses():
            yield from (_table(size, Table.ROTATORS), *[_COSINE] * size.samples_per_clock)
            yield from _delay(word, phase_cycles(size))
            yield from _loops(size, 2 * formats.ROTATOR_BITS)
        else:
            yield from _delay(word, rotator_cycles(size))


def _resampler_memories(size: CoreSize) -> Iterator[RamShape]:
    for side, ports in size.resamplers:
        line = RamShape(1 << side.line_bits, WORD)
        rows = side.slots(size.fold) << clocks.COARSE_BITS
        filters = RamShape(rows, resampler.FILTER_ROW_BITS, read_only=True)
        for port in range(len(ports)):
            if side.filters(port):
                yield from [line, filters] * side.units(size.fold)
            else:
                yield from (line, *_delay(WORD, resampler.arithmetic_cycles(side, size.fold)))


def _resampler_logic(size: CoreSize) -> int:
    queues = sum(
        len(ports) * (80 + _queue(resampler.queued_samples(side, size.fold), WORD))
        for side, ports in size.resamplers
    )
    filtered = sum(sum(side.filtered) for side, _ in size.resamplers)
    return queues + 350 * filtered + 200 * _resampler_units(size)


def _chain_memories(size: CoreSize) -> Iterator[RamShape]:
    shape, levels = relay.segment_shape(size), _table(size, Table.LEVELS)
    gain, control = shape["gain"].width, shape["control"].width
    segments = 2 * [RamShape(4 * size.fold, gain + control)]
    if size.one_spacing:
        segments = [RamShape(4 * size.fold, gain), RamShape(size.fold, control, in_luts=True)]
    elif size.parallel_bits:
        segments = 2 * [RamShape(2 * size.fold, width) for width in (gain + control, gain)]
    waiting = read_cycles(size) + relay.stops(size) + 2 * RAM_CYCLES + 1 + size.parallel_bits
    noise_beats = noise_lead(size) + waiting // size.fold + 2
    for chain in size.chains:
        yield levels
        yield RamShape(1 << bits_for(noise_beats * chain.outputs), relay.word_bits(size))
        yield from _loops(size, levels.width + 2 * relay.gain_bits(size) * len(chain.lanes))
        for _ in chain.lanes:
            yield from segments
            yield from [RamShape(chain.window << size.time_bits, WORD)] * size.samples_per_clock


def _engine_memories(size: CoreSize) -> Iterator[RamShape]:
    processes, index_bits = size.processes, bits_for(size.processes)
    tables = Table.SPECTRA, Table.STREAMS, Table.MOTIONS, Table.POSITIONS, Table.MIX, Table.TAPS
    yield from (_table(size, table) for table in tables)
    yield from [_DRAWS] * 2 * size.filter_units
    yield RamShape(1 << index_bits, index_bits)  # requests for points
    yield RamShape(processes, formats.TIME_BITS - 3 - size.min_spacing)  # points so far
    yield from (
        RamShape(processes, WORD),
        RamShape(4 * processes, WORD),
        _SPLINE,
        RamShape(processes, WORD),
    )
    if size.phasors:
        yield from (_table(size, Table.PHASES), _COSINE)
    yield RamShape(2 * size.taps, KNOT_BITS)


def ram_usage(rams: Iterable[RamShape]) -> Usage:
    """On an ECP5."""
    luts = blocks = 0
    for ram in rams:
        bits = bits_for(ram.rows)
        if ram.takes_luts:
            luts += _lut_ram(ram.rows, ram.width)
        elif ram.read_ports > 1:
            blocks += -(-ram.width // block_shape(ram.rows, ram.read_ports)[1])
        elif bits <= BLOCK_ADDRESS_BITS:
            blocks += sum(stack for _, stack in block_columns(ram.rows, ram.width))
        else:
            blocks += fewest_blocks(ram.rows, ram.width, BLOCK_WIDTHS)
    return Usage(luts, block_rams=blocks)


def fewest_blocks(rows: int, width: int, widths: Mapping[int, int]) -> int:
    """As yosys chooses among a block's widths by address bits, stacking blocks if that saves."""
    return min(-(-width // wide) << max(0, bits_for(rows) - bits) for bits, wide in widths.items())


def _lut_ram(rows: int, width: int) -> int:
    deep, wide = -(-rows // LUT_RAM_SHAPE[0]), -(-width // LUT_RAM_SHAPE[1])
    return LUT_RAM_COST * deep * wide + (deep - 1) * width


def _queue(words: int, width: int) -> int:
    return _lut_ram(1 << bits_for(words), width)


def _loop_stages(size: CoreSize) -> int:
    """The LUT RAMs that each lane's gains pass through."""
    return len(loop_shape(size)[1]) if size.lut_loops else 0


def logic(size: CoreSize) -> int:
    """LUTs, apart from those of `memories`."""
    in_flight = read_out_cycles(size) // size.fold + 4
    each_sample = (
        (400 + 32 * size.parallel_bits) * size.lanes
        + sum(500 + _queue(in_flight * chain.outputs, WORD + 1) for chain in size.chains)
        + 1_400 * len(size.noise_units)
        + 550 * len(size.rotating_buses())
    )
    return (
        2_400
        + each_sample * size.samples_per_clock
        + (1_100 + 1_600 * size.lut_multipliers) * size.filter_units
        + 550 * size.phasors
        + 250 * bool(size.cue_words)
        + 70 * size.outputs
        + 35 * size.sources
        + (200 + 250 * len(size.sdram_lines)) * bool(size.sdram_lines)
        + impairment_resources.logic(size)
        + sum(starmap(_queue, impairment_resources.queues(size)))
        + _resampler_logic(size)
    )


def flip_flops(size: CoreSize) -> int:
    """With the serial port."""
    loops = _loop_stages(size) * 2 * relay.gain_bits(size) * size.lanes
    return round(1.5 * logic(size)) + loops
