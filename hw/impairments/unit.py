"""What the stages of one unit share: a pipeline with a port in each slot, and their settings."""

from collections.abc import Callable
from typing import Any

from amaranth.hdl import Cat, Const, Module, Signal, Value

from fadeforge.hw.arithmetic import Pair, add_rounded, cut
from fadeforge.hw.impairment_map import CoreSide, banks
from fadeforge.hw.pipeline import Pipeline, register
from fadeforge.hw.primitives import MULTIPLY_CYCLES, RAM_CYCLES
from fadeforge.hw.registers import Table, TableLayout
from fadeforge.hw.size import bits_for
from fadeforge.hw.table_ram import CoreSpec, row_shape, row_writes
from fadeforge.model.program.impairments import CURVE_FRACTION_BITS

CURVE_CYCLES = RAM_CYCLES + 1 + MULTIPLY_CYCLES + 1  # from a position to the value there


class StageUnit:
    """`p` has `valid` and `last`, the sample's last slot. It starts RAM_CYCLES after `slot`."""

    def __init__(
        self, m: Module, spec: CoreSpec, side: CoreSide, number: int, writes: Any, slot: Value
    ) -> None:
        self.m, self.primitives, self.side = m, spec.primitives, side
        self._spec, self._number, self._writes, self._slots = spec, number, writes, [slot]
        self.p = Pipeline(m)

    def early_slot(self) -> Value:
        """The slot that will reach the present stage RAM_CYCLES from now."""
        while len(self._slots) <= self.p.cycle:
            self._slots.append(register(self.m, self._slots[-1], "slot"))
        return self._slots[self.p.cycle]

    def settings(self, name: str) -> Any:
        """Add a bank with a row for each slot. Gives the row of the slot at the present stage."""
        return self.bank(name, self.early_slot())

    def bank(self, name: str, row: Value) -> Any:
        """Add a bank. Gives the fields of its `row`, RAM_CYCLES later."""
        bank = banks(self._spec.size)[self.side.name, self._number, name]
        shift = bits_for(bank.rows)
        layout = TableLayout(Table.IMPAIRMENTS, bank.rows, bank.fields, shift)
        write = row_writes(self.m, layout, self._writes, bank.first >> shift)
        init = list(self._spec.images[Table.IMPAIRMENTS][bank.first : bank.first + bank.rows])
        return row_shape(layout)(self.primitives.ram(self.m, bank.rows, write, row, init))

    def kept(self, width: int, update: Callable[[Value], Value]) -> Value:
        """A register for each slot, zero after a reset. Gives `update(its content)`, a cycle later.

        They are a ring that turns with each valid slot, so the slot's own is always the last.
        """
        ring = [Signal(width, name="kept") for _ in range(self.side.slots)]
        moves = zip(ring, [update(ring[-1]), *ring], strict=False)
        with self.m.If(self.p.valid):
            self.m.d.sync += [later.eq(earlier) for later, earlier in moves]
        return ring[0]

    def along_curve(self, point: Any, fraction: Value) -> Pair:
        """`golden.along_curve`, CURVE_CYCLES after `fraction` and the address of `point`."""
        p, bits = self.p, len(point.real)
        p.let(fraction=fraction)
        p.wait(RAM_CYCLES)
        p.step(start=(point.real, point.imag), rise=(point.real_rise, point.imag_rise))
        share = Cat(p.fraction, Const(0, 1)).as_signed()
        rises = [self.primitives.multiply(self.m, rise, share) for rise in p.rise]
        p.wait(MULTIPLY_CYCLES)
        halves = (rise.shift_right(CURVE_FRACTION_BITS - 1) for rise in rises)
        p.step(value=tuple(cut(total, bits) for total in map(add_rounded, p.start, halves)))
        return p.value[0], p.value[1]
