"""The buses that run past the lanes. Each has a register, or stop, for every few lanes.

So no wire is long, and a lane sees a bus one cycle later for each stop before it.
"""

from typing import Any

from amaranth.hdl import Cat, Const, Module, Value
from amaranth.lib import data

from fadeforge.hw.pipeline import register
from fadeforge.hw.registers import EXPONENT_BITS
from fadeforge.hw.size import CoreSize, bits_for
from fadeforge.model.program import formats

LANES_A_STOP = 3
SAMPLE_WORD_BITS = 2 * formats.SAMPLE_BITS
RISE_BITS = formats.MANTISSA_BITS + 1  # of the difference of two mantissas


def gain_bits(size: CoreSize) -> int:
    """A mantissa, and its rise's fraction."""
    return formats.MANTISSA_BITS + size.widest_spacing


def start(size: CoreSize, mantissa: Value) -> Value:
    """A gain at its knot. It holds a half, so that dropping its fraction rounds it."""
    return Cat(Const(1 << size.widest_spacing >> 1, size.widest_spacing), mantissa)


def word_bits(size: CoreSize) -> int:
    """Of a beat's samples for one port."""
    return SAMPLE_WORD_BITS * size.samples_per_clock


def stops(size: CoreSize) -> int:
    return -(-size.lanes // LANES_A_STOP)


def relayed(m: Module, value: Any, count: int, name: str) -> list[Any]:
    """`value` at each stop, a cycle after the one before."""
    copies = [value]
    while len(copies) < count:
        copies.append(register(m, copies[-1], name))
    return copies


def samples_shape(size: CoreSize) -> data.StructLayout:
    """One slot of every bus, on its way into the delay lines."""
    words = data.ArrayLayout(word_bits(size), size.buses)
    return data.StructLayout(
        {"words": words, "time": size.time_bits, "slot": size.slot_bits, "valid": 1}
    )


def beat_shape(size: CoreSize) -> data.StructLayout:
    """One slot for the lanes to run.

    A beat is `live` if it has a sample, `first` if that opens a round, and `fresh` if a cue or the
    start came just before it. `page` is the half of the segment RAMs that this round reads.
    """
    flags = dict.fromkeys(("page", "live", "first", "fresh"), 1)
    return data.StructLayout({"time": size.time_bits, "slot": size.slot_bits, **flags})


def control_shape(size: CoreSize) -> data.StructLayout:
    """With `load`, a segment's word starts the gain; without, it is added to it."""
    return data.StructLayout(
        {"load": 1, "exponent": EXPONENT_BITS, "delay": size.delay_bits, "bank": size.window_bits}
    )


def segment_shape(size: CoreSize) -> data.StructLayout:
    """A quarter of a segment: the I or the Q `part`, for a round's `first` sample or the rest.

    Each part carries half of the control bits. With `one_spacing`, Q's words carry it all: `gain`
    has the mantissas or the rises of both parts and their exponent, and `control` the rest.
    """
    gain, control = gain_bits(size), -(-control_shape(size).size // 2)
    if size.one_spacing:
        gain, control = 2 * RISE_BITS + EXPONENT_BITS, size.delay_bits + size.window_bits
    return data.StructLayout(
        {
            "gain": gain,
            "control": control,
            "first": 1,
            "page": 1,
            "slot": size.slot_bits,
            "part": 1,
            "lane": bits_for(size.lanes),
            "valid": 1,
        }
    )
