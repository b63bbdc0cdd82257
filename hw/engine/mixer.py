"""Each tap's next knot: g[t] = sum over p of A[t, p] * u[p]. The model is `golden.knots`.

It walks every slot of every lane, one mix entry a cycle, and no tap takes less than TAP_CYCLES.
"""

from amaranth.hdl import Module, Mux, Signal, signed
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from fadeforge.hw.arithmetic import (
    PRODUCT_BITS,
    PRODUCT_CYCLES,
    complex_product,
    in_halves,
    split,
    staged_sum,
)
from fadeforge.hw.datapath.relay import SAMPLE_WORD_BITS
from fadeforge.hw.pipeline import Pipeline, delayed, held, register, zero_unless
from fadeforge.hw.primitives import RAM_CYCLES
from fadeforge.hw.registers import SPACING_BITS, Table
from fadeforge.hw.size import CoreSize, bits_for
from fadeforge.hw.table_ram import TABLE_WRITE, CoreSpec

TAP_CYCLES = 4  # a segment is four words
MIXER_CYCLES = TAP_CYCLES + 2 * RAM_CYCLES + PRODUCT_CYCLES + 7  # beyond those of its taps


def knot_shape(size: CoreSize) -> data.StructLayout:
    """A tap's next gain (I, Q), and its row of TAPS. These hold until the next `valid` strobe."""
    gain = data.ArrayLayout(signed(PRODUCT_BITS + bits_for(size.entries)), 2)
    tap = {"delay": size.delay_bits, "bank": size.window_bits, "spacing": SPACING_BITS}
    return data.StructLayout({"gain": gain, **tap, "valid": 1})


class Mixer(wiring.Component):
    """Sums each tap's weighted processes.

    start           strobe: go through all the taps once
    lookup, value   a process, and its present value RAM_CYCLES later
    knot            each tap's result, in the order of lanes and slots
    """

    def __init__(self, spec: CoreSpec) -> None:
        self._spec = spec
        super().__init__(
            {
                "writes": In(TABLE_WRITE),
                "start": In(1),
                "lookup": Out(bits_for(spec.size.processes)),
                "value": In(SAMPLE_WORD_BITS),
                "knot": Out(knot_shape(spec.size)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        spec = self._spec
        p = self._walk(m)
        p.wait(RAM_CYCLES, entry=spec.table(m, Table.MIX, self.writes, p.entry))
        p.step(
            weight=tuple(zero_unless(p.used, part) for part in (p.entry.real, p.entry.imag)),
            exponent=p.entry.exponent,
            process=p.entry.process,
        )
        m.d.comb += self.lookup.eq(p.process)
        p.wait(RAM_CYCLES, value=self.value)
        p.step(value=p.value)
        product = complex_product(m, spec.primitives, p.weight, split(p.value))
        p.wait(PRODUCT_CYCLES, product=product)
        p.step(term=tuple(in_halves(part, 0, p.exponent) for part in p.product))
        bits = len(self.knot.gain[0])
        p.wait(1, total=tuple(staged_sum(m, term, p.ends, bits, halves=True) for term in p.term))
        for gain, total in zip(self.knot.gain, p.total, strict=True):
            m.d.comb += gain.eq(held(m, total, p.closes, "knot"))
        for name in ("delay", "bank", "spacing"):
            m.d.comb += self.knot[name].eq(held(m, getattr(p, name), p.closes, name))
        m.d.comb += self.knot.valid.eq(register(m, p.closes, "valid"))
        assert p.cycle + TAP_CYCLES + 2 <= MIXER_CYCLES
        return m

    def _walk(self, m: Module) -> Pipeline:
        """The next tap's row is read while this one's entries are, so the walk never waits."""
        size = self._spec.size
        coming = Signal(range(size.taps + 1))
        row = register(m, self._spec.table(m, Table.TAPS, self.writes, coming), "tap")
        entry, left = Signal(range(size.entries)), Signal.like(row.entries)
        busy, begins, closes = Signal(), Signal(), Signal()
        some, few = Signal(), Signal()  # entries are left; at most two are
        age = Signal(TAP_CYCLES - 1)  # a one for each cycle of this tap but the last
        more = register(m, coming != size.taps, "more")
        closing = age[-1] & few & ~closes
        m.d.sync += [
            closes.eq(closing),
            begins.eq(closing & more | delayed(m, self.start, RAM_CYCLES + 1)),
            busy.eq(begins | busy & ~closes),
            age.eq(Mux(begins, 1, zero_unless(busy & ~closes, age << 1 | 1))),
            left.eq(Mux(begins, row.entries, left - 1)),
            some.eq(Mux(begins, row.entries.any(), some & (left != 1))),
            few.eq(Mux(begins, row.entries.matches(0, 1, 2), few | (left == 3))),
            entry.eq(zero_unless(busy, entry + some)),
        ]
        with m.If(self.start):
            m.d.sync += coming.eq(0)
        with m.Elif(begins):
            m.d.sync += coming.eq(coming + 1)
        tap = {name: held(m, row[name], begins, name) for name in ("delay", "bank", "spacing")}
        return Pipeline(m, entry=entry, used=some, closes=closes, ends=closes | ~busy, **tap)
