"""Polyphase filters in which every multiplier works in every cycle. The model is `model`.

A *block* is one of the core's samples: `ratio` converter samples, of `divider` cycles or *slots*
each. A *lane* is one multiplier, which serves another block's worth of taps in each slot.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from amaranth.hdl import Array, Cat, Const, Module, Mux, Signal, Value, signed

from fadeforge.hw.arithmetic import cut, running_sum
from fadeforge.hw.pipeline import delayed, held, register
from fadeforge.hw.primitives import MULTIPLY_CYCLES, RAM_CYCLES, Primitives
from fadeforge.hw.transports.converters.path import COEFFICIENT_BITS, LUT_ROM_ROWS
from fadeforge.hw.transports.lut_rom import lut_rom
from fadeforge.model.program.formats import Integers


class Timetable:
    """Counts the cycles of each block. Its strobes come straight from registers."""

    def __init__(self, m: Module, divider: int, ratio: int) -> None:
        self._m, self.divider, self.ratio = m, divider, ratio
        self.count = self._counter(divider * ratio, 0)
        self._slot = self._counter(divider, 0)

    def each_block(self, first: int, cycles: int = 1) -> Value:
        """High for so many cycles from the cycle `first`, and again in every block."""
        return self._window(self.count, self.divider * self.ratio, first, cycles)

    def each_sample(self, first: int, cycles: int = 1) -> Value:
        """Likewise, in every converter sample."""
        return self._window(self._slot, self.divider, first, cycles)

    def slot(self, first: int) -> Value:
        """The slot of a step whose slot 0 is the cycle `first`."""
        return self._counter(self.divider, -first)

    def _counter(self, period: int, initial: int) -> Signal:
        count = Signal(range(period), init=initial % period, name="count")
        self._m.d.sync += count.eq(Mux(count == period - 1, 0, count + 1))
        return count

    def _window(self, count: Value, period: int, first: int, cycles: int) -> Any:
        before = Cat(count == (first - 1 + n) % period for n in range(cycles))
        return register(self._m, before.any(), "strobe")


def decimated(
    m: Module,
    primitives: Primitives,
    times: Timetable,
    taps: Integers,
    inputs: Sequence[Value],
    first: int,
) -> list[Value]:
    """Each input's sum, for a block that begins to arrive in the cycle `first`.

    The filter is transposed: each slot of a lane holds a sum in progress, and at a block's start it
    takes over the sum of the slot before. Each lane runs a cycle after the one that it takes from.
    """
    divider, bits = times.divider, _sum_bits(taps, len(inputs[0]))
    by_lane = taps[::-1].reshape(-1, divider, times.ratio).transpose(0, 2, 1)  # oldest first
    choosing = first + MULTIPLY_CYCLES - 1
    count, opens = times.count, times.each_block(choosing)
    handing_on = times.each_block(choosing, divider)
    totals: list[Value] = [Const(0, signed(bits))] * len(inputs)
    for lane in by_lane:
        coefficient = _coefficients(m, primitives, lane.ravel(), count, first)
        for number, sample in enumerate(inputs):
            total = Signal(signed(bits), name="total", reset_less=True)
            own = delayed(m, total, divider - 2, "sums")
            handed = Mux(opens, totals[number], register(m, own, "sums"))
            earlier = register(m, Mux(handing_on, handed, own), "earlier")
            m.d.sync += total.eq(earlier + primitives.multiply(m, sample, coefficient))
            totals[number] = total
        count, opens, handing_on, *inputs = register(m, (count, opens, handing_on, *inputs), "next")
    return totals


def interpolator_terms(
    m: Module,
    primitives: Primitives,
    times: Timetable,
    taps: Integers,
    inputs: Sequence[Value],
    first: int,
) -> list[list[Value]]:
    """Each input's product in each lane, for samples that are taken in the cycle `first`."""
    by_lane = taps.reshape(-1, times.divider, times.ratio).transpose(0, 2, 1)  # newest first
    shifts, slot = times.each_block(first), times.slot(first + 1)
    terms: list[list[Value]] = [[] for _ in inputs]
    oldest = list(inputs)
    for lane in by_lane:
        coefficient = _coefficients(m, primitives, lane.ravel(), times.count, first + 2)
        for number, own in enumerate(terms):
            history = []
            for _ in range(times.divider):
                oldest[number] = held(m, oldest[number], shifts, "history")
                history.append(oldest[number])
            sample = register(m, Value.cast(Array(history)[slot]), "sample")
            own.append(primitives.multiply(m, sample, coefficient))
    return terms


def interpolated(
    m: Module, times: Timetable, taps: Integers, terms: list[Value], first: int
) -> Value:
    """Each converter sample's sum of those terms. `taps` is of all the branches that they have."""
    bits = _sum_bits(taps, len(terms[0]) - COEFFICIENT_BITS)
    arrival = first + 2 + MULTIPLY_CYCLES
    while len(terms) > 1:
        pairs = (terms[at : at + 2] for at in range(0, len(terms), 2))
        terms = [register(m, cut(sum(pair[1:], pair[0]), bits), "terms") for pair in pairs]
        arrival += 1
    ends = times.each_sample(arrival + times.divider - 1)
    total: Value = register(m, running_sum(m, terms[0], ends, bits), "total")
    return total


def _sum_bits(taps: Integers, sample_bits: int) -> int:
    """Enough for any input, so that nothing wraps."""
    return int(np.abs(taps).sum()).bit_length() + sample_bits


def _coefficients(
    m: Module, primitives: Primitives, values: Integers, count: Value, first: int
) -> Value:
    """values[0] in the cycle in which `count` is `first`, and then each of the others in turn."""
    rows = (np.roll(values, first - RAM_CYCLES) % (1 << COEFFICIENT_BITS)).tolist()
    if len(rows) > LUT_ROM_ROWS:
        return primitives.rom(m, COEFFICIENT_BITS, rows, count)[0].as_signed()
    address = delayed(m, count, RAM_CYCLES - 1, "address")
    word = lut_rom(rows, COEFFICIENT_BITS, address).as_signed()
    coefficient: Value = register(m, word, "coefficient")
    return coefficient
