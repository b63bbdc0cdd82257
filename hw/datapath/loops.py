"""State for each slot, such as a tap's gain, kept in a loop of `fold` cycles."""

from collections.abc import Sequence
from typing import Any

from amaranth.hdl import Cat, Module, Mux, Signal, Value

from fadeforge.hw.pipeline import register
from fadeforge.hw.primitives import LUT_ROWS, Primitives, long_delay
from fadeforge.hw.size import CoreSize

BLOCK_SLICE_BITS = 108  # three block RAMs share an address: few enough to sit together
LUT_SLICE_BITS = 48


def loop_shape(size: CoreSize) -> tuple[int, list[int]]:
    """(the bits that share RAMs, the cycles of each RAM in the row that they pass through)."""
    cycles = size.fold - 2
    if not size.lut_loops:
        return BLOCK_SLICE_BITS, [cycles]
    whole, rest = divmod(cycles, LUT_ROWS)
    return LUT_SLICE_BITS, [LUT_ROWS] * whole + [rest]


def close_loops(
    m: Module, primitives: Primitives, size: CoreSize, loops: Sequence[tuple[Value, Value]]
) -> None:
    """Delay each `out` by fold - 2 cycles into its `back`. The loops share RAMs, to fill them."""
    out, back = (Cat(ends) for ends in zip(*loops, strict=True))
    width, delays = loop_shape(size)
    for low in range(0, len(out) if size.fold > 1 else 0, width):
        value = out[low : low + width]
        for cycles in delays:
            value = long_delay(m, primitives, value, cycles)
        m.d.comb += back[low : low + width].eq(value)


def latched(m: Module, fold: int, pending: Any, take: Value) -> tuple[Any, tuple[Value, Value]]:
    """A value for each slot, which `take` loads from `pending`: (it, a cycle later; its loop)."""
    value = Signal(pending.shape(), reset_less=True, name="latched")
    back = Signal(len(Value.cast(value)), name="latched_back")
    earlier = value if fold == 1 else register(m, back, "latched_earlier")
    m.d.sync += value.eq(Mux(take, pending, earlier))
    return value, (Value.cast(value), back)
