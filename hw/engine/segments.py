"""From a tap's last knot and its next, the line that its gain follows. Model: `golden.segments`.

The four values pass one a cycle: I before and after, then Q. A tap's knots may be several rounds
apart. Then its start is loaded only in the first of them, and its knot is stored only in the last.
"""

from typing import Any

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from fadeforge.hw.arithmetic import CLAMP_CYCLES, clamp, cut, in_halves, rounded
from fadeforge.hw.datapath import relay
from fadeforge.hw.engine.mixer import knot_shape
from fadeforge.hw.engine.processes import MODE
from fadeforge.hw.pipeline import Pipeline, delayed, held, register
from fadeforge.hw.primitives import RAM_CYCLES, Primitives, WritePort
from fadeforge.hw.size import CoreSize
from fadeforge.model.program import formats

SEGMENT_CYCLES = 22  # from the last knot to `done`
KNOT_BITS = formats.KNOT_LIMIT.bit_length() + 1


class Segments(wiring.Component):
    """Gives both knots one exponent, and divides their difference by the samples between them.

    knot      each tap's next gain, from the mixer
    segment   four words for the tap's lane: the start and the step of I, then of Q
    clipped   strobe: a knot saturated
    done      strobe: that was the last tap
    """

    def __init__(self, size: CoreSize, primitives: Primitives) -> None:
        self._size, self._primitives = size, primitives
        super().__init__(
            {
                "mode": In(MODE),
                "knot": In(knot_shape(size)),
                "segment": Out(relay.segment_shape(size)),
                "clipped": Out(1),
                "done": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        size, knot, mode = self._size, self.knot, self.mode
        place, tap = Signal(2), Signal(range(size.taps))
        valid, final = knot.valid | place.any(), register(m, tap == size.taps - 1, "final")
        m.d.sync += place.eq(place + valid)
        with m.If(place.all()):
            m.d.sync += tap.eq(Mux(final, 0, tap + 1))
        p = Pipeline(m, valid=valid, place=place, final=final & place.all(), tap=tap)
        p.let(delay=knot.delay, bank=knot.bank, spacing=knot.spacing)
        p.step(
            gain=Mux(place[1], knot.gain[1], knot.gain[0]),
            opens=knot.spacing <= mode.opens,
            stores=valid & place[0] & (knot.spacing <= mode.closes),
        )
        self._pair_with_last_knot(m, p)
        self._normalise(m, p)
        self._words(m, p)
        m.d.sync += self.done.eq(p.final)
        assert p.cycle + 4 <= SEGMENT_CYCLES
        return m

    def _pair_with_last_knot(self, m: Module, p: Pipeline) -> None:
        write = WritePort(Signal(name="store"), Signal(len(p.tap) + 1), Signal(KNOT_BITS))
        before = self._primitives.ram(m, 2 * self._size.taps, write, Cat(p.place[1], p.tap))
        after, outside = clamp(m, p.gain, formats.KNOT_LIMIT)
        assert RAM_CYCLES == CLAMP_CYCLES
        p.wait(RAM_CYCLES)
        m.d.comb += [
            write.enable.eq(p.stores),
            write.address.eq(Cat(p.place[1], p.tap)),
            write.data.eq(after),
        ]
        counted = p.valid & (p.place == 2) & p.opens & self.mode.advance
        m.d.sync += self.clipped.eq(counted & (outside | register(m, outside, "outside")))
        p.step(before=before.as_signed(), after=after)
        p.step(value=Mux(p.place[0], p.after, p.before))

    def _normalise(self, m: Module, p: Pipeline) -> None:
        peak = p.value.as_unsigned() ^ p.value[-1].replicate(KNOT_BITS)
        finer = range(1, formats.MAX_EXPONENT + 1)
        p.step(
            fits=Cat(_below(peak, formats.KNOT_LIMIT >> formats.EXPONENT_STEP * n) for n in finer)
        )
        so_far = Signal.like(p.fits, reset_less=True)
        m.d.sync += so_far.eq(p.fits & Mux(p.place == 0, -1, so_far))
        fits = so_far & p.fits  # each bit implies the one below
        exponent = held(m, Cat(fits.xor(), fits[1]), p.place.all(), "exponent")
        p.wait(4, exponent=exponent)
        p.step(mantissa=in_halves(p.value, 0, ~p.exponent)[: formats.MANTISSA_BITS + 1].as_signed())
        p.step(mantissa=cut(rounded(p.mantissa, 1), formats.MANTISSA_BITS))

    def _words(self, m: Module, p: Pipeline) -> None:
        size, following = self._size, p.mantissa
        p.wait(1)
        rise = held(m, following - p.mantissa, ~p.place[0], "rise")
        word = Signal.like(self.segment)
        (self._whole if size.one_spacing else self._quarters)(m, p, rise, word)

        slot, lane = Signal(size.slot_bits), Signal.like(self.segment.lane)
        wraps = register(m, slot == size.fold - 1, "wraps")
        with m.If(p.valid & p.place.all()):
            m.d.sync += slot.eq(Mux(wraps, 0, slot + 1))
            m.d.sync += lane.eq(Mux(p.final, 0, lane + wraps))
        m.d.comb += [
            Cat(word.first, word.page, word.slot).eq(Cat(~p.place[0], self.mode.page, slot)),
            Cat(word.part, word.lane, word.valid).eq(Cat(p.place[1], lane, p.valid)),
        ]
        p.step(word=word)
        m.d.comb += self.segment.eq(p.word)

    def _quarters(self, m: Module, p: Pipeline, rise: Value, word: Any) -> None:
        p.step(shift=(formats.MAX_SPACING - p.spacing)[: len(p.spacing)].as_unsigned())
        p.step(step_size=rise << p.shift[:2], load=p.opens & ~p.place[0])
        p.step(step_size=cut(p.step_size << Cat(Const(0, 2), p.shift[2:]), len(word.gain)))
        control, half = Cat(p.load, p.exponent, p.delay, p.bank), len(word.control)
        m.d.comb += [
            word.gain.eq(Mux(p.load, relay.start(self._size, p.mantissa), p.step_size)),
            word.control.eq(Mux(p.place[1], control[half:], control[:half])),
        ]

    def _whole(self, m: Module, p: Pipeline, rise: Value, word: Any) -> None:
        """Each word also has the value before last, so Q's words have both parts."""
        p.wait(1, rise=rise)
        p.step(part_value=Mux(p.place[0], p.rise, p.mantissa))
        parts = Cat(delayed(m, p.part_value, 2, "real"), p.part_value)
        m.d.comb += [word.gain.eq(Cat(parts, p.exponent)), word.control.eq(Cat(p.delay, p.bank))]


def _below(value: Value, limit: int) -> Value:
    """value < limit, where the limit is ones and then zeros, with no carry chain."""
    zeros, bits = (limit & -limit).bit_length() - 1, limit.bit_length()
    assert limit | (1 << zeros) - 1 == (1 << bits) - 1
    return ~value[bits:].any() & ~value[zeros:bits].all()
