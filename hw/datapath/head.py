"""The start of a chain: scales each output's noise to its level, as the first term of its sum."""

from amaranth.hdl import Cat, Const, Module, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from fadeforge.hw.arithmetic import add_rounded, in_halves, words_of
from fadeforge.hw.datapath import relay
from fadeforge.hw.datapath.feeder import read_cycles
from fadeforge.hw.datapath.lane import lane_cycles, sum_shape
from fadeforge.hw.datapath.loops import latched
from fadeforge.hw.datapath.noise import noise_lead
from fadeforge.hw.pipeline import Pipeline
from fadeforge.hw.primitives import MULTIPLY_CYCLES, RAM_CYCLES, WritePort
from fadeforge.hw.registers import Table
from fadeforge.hw.size import bits_for
from fadeforge.hw.table_ram import TABLE_WRITE, CoreSpec
from fadeforge.model.program import formats


class Head(wiring.Component):
    """Unit noise arrives early and waits here, so that a cue's new level meets the right sample.

    total               the scaled noise in an output's last slot, and 0 in the others
    last, idle          this is an output's last slot; this beat has no sample
    loop_out, loop_in   each slot's level, kept from one beat to the next by `close_loops`
    """

    def __init__(self, spec: CoreSpec, chain: int) -> None:
        self._spec, self._chain = spec, chain
        level_bits = spec.layout(Table.LEVELS).width
        super().__init__(
            {
                "writes": In(TABLE_WRITE),
                "beat": In(relay.beat_shape(spec.size)),
                "noise": In(relay.word_bits(spec.size)),
                "noise_valid": In(1),
                "total": Out(sum_shape(spec.size, 1)),
                "last": Out(1),
                "idle": Out(1),
                "loop_out": Out(level_bits),
                "loop_in": In(level_bits),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        spec, size = self._spec, self._spec.size
        p = Pipeline(m, live=self.beat.live, fresh=self.beat.fresh)
        pending = spec.table(m, Table.LEVELS, self.writes, self.beat.slot, self._chain)
        p.wait(RAM_CYCLES)
        level, (out, back) = latched(m, size.fold, pending, p.fresh)
        m.d.comb += [self.loop_out.eq(out), back.eq(self.loop_in)]
        p.wait(1, mantissa=level.mantissa, exponent=level.exponent)
        p.let(last=level.last & p.live)
        p.wait(size.parallel_bits)

        unread = (read_cycles(size) + relay.stops(size) + p.cycle + RAM_CYCLES) // size.fold + 2
        bits = bits_for((noise_lead(size) + unread) * size.chains[self._chain].outputs)
        newest, oldest = Signal(bits), Signal(bits)
        with m.If(self.noise_valid):
            m.d.sync += newest.eq(newest + 1)
        with m.If(p.last):
            m.d.sync += oldest.eq(oldest + 1)
        write = WritePort(self.noise_valid, newest, self.noise)
        p.wait(RAM_CYCLES, noise=spec.primitives.ram(m, 1 << bits, write, oldest))
        p.step(noise=p.noise)

        gain = Cat(p.mantissa, Const(0, 1)).as_signed()
        parts = (part.as_signed() for part in words_of(p.noise, formats.SAMPLE_BITS))
        product = tuple(spec.primitives.multiply(m, gain, part) for part in parts)
        p.wait(MULTIPLY_CYCLES, product=product)
        p.step(term=tuple(in_halves(part, formats.TAP_SHIFT, p.exponent) for part in p.product))
        p.step(total=tuple(add_rounded(Const(0, signed(1)), part) for part in p.term))
        assert p.cycle == lane_cycles(size) - 1
        m.d.comb += [self.total[part].eq(total) for part, total in enumerate(p.total)]
        m.d.comb += [self.last.eq(p.last), self.idle.eq(~p.live)]
        return m
