"""One complex multiplier that runs a tap in each slot.

    total = partial + round(g[n] * x[n - delay] / 2**shift)

The models are `golden.interpolate` and `golden.multiply`. Each slot's gain goes round a loop of
`fold` registers and takes its segment's step on each pass.

With several samples a clock, each has a multiplier, and its gain is so many steps after the first
one's. Each also has a RAM of the delay line. Any run of samples takes one from every RAM, so a tap
reads them all at once, and only has to put the words in order.
"""

from amaranth.hdl import Cat, Const, Module, Signal, Value, signed
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from fadeforge.hw.arithmetic import (
    PRODUCT_BITS,
    PRODUCT_CYCLES,
    add_rounded,
    complex_product,
    cut,
    in_halves,
    split,
    words_of,
)
from fadeforge.hw.datapath import relay
from fadeforge.hw.datapath.parallel import barrel, ramp
from fadeforge.hw.datapath.segment_store import SegmentStore
from fadeforge.hw.pipeline import Pipeline, register, zero_unless
from fadeforge.hw.primitives import RAM_CYCLES, Primitives, WritePort
from fadeforge.hw.size import CoreSize, bits_for
from fadeforge.model.program import formats

TERM_BITS = PRODUCT_BITS - formats.TAP_SHIFT


def lane_cycles(size: CoreSize) -> int:
    """From `beat` to `total`."""
    return RAM_CYCLES + 1 + RAM_CYCLES + size.parallel_bits + 1 + PRODUCT_CYCLES + 2


def sum_shape(size: CoreSize, terms: int) -> data.ArrayLayout:
    """I and Q of each of a beat's samples."""
    return data.ArrayLayout(signed(TERM_BITS + bits_for(terms)), 2 * size.samples_per_clock)


class Lane(wiring.Component):
    """The lane `number` of a core, which stores `sources`. `partial` sums `terms` products.

    samples, segments   write its delay lines and its gains. Each arrives twice, a cycle apart: the
                        early copy decodes the address, and the late one carries the data
    beat                the slot and the sample to run
    partial, total      the chain's sum (I, Q) before this lane, and a cycle later, after it
    loop_out, loop_in   each slot's gain leaves, and must come back fold - 2 cycles later
    """

    def __init__(
        self,
        size: CoreSize,
        primitives: Primitives,
        number: int,
        sources: range,
        window_bits: int,
        terms: int,
    ) -> None:
        self._size, self._primitives = size, primitives
        self._number, self._sources, self._window_bits = number, sources, window_bits
        super().__init__(
            {
                "samples": In(relay.samples_shape(size)).array(2),
                "segments": In(relay.segment_shape(size)).array(2),
                "beat": In(relay.beat_shape(size)),
                "partial": In(sum_shape(size, terms)),
                "total": Out(sum_shape(size, terms + 1)),
                "loop_out": Out(2 * relay.gain_bits(size)),
                "loop_in": In(2 * relay.gain_bits(size)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, size = Module(), self._size
        p = Pipeline(m, time=self.beat.time, live=self.beat.live)
        SegmentStore(m, size, self._primitives, self._number, self.segments, self.beat).read(p)
        p.step(
            steps=tuple(zero_unless(p.live, step) for step in p.steps),
            rows=tuple(self._row(p, ram) for ram in range(size.samples_per_clock)),
            # An idle beat reads no first word, so it never loads.
            earlier=zero_unless(~p.load, looped := Signal(2 * relay.gain_bits(size))),
        )
        stored = self._delay_lines(m, p.rows)
        pairs = zip(split(p.earlier), p.steps, strict=True)
        gains = Cat((old + step)[: len(old)] for old, step in pairs)
        m.d.comb += looped.eq(gains if size.fold == 1 else self.loop_in)
        p.step(gains=gains)
        m.d.comb += self.loop_out.eq(p.gains)
        if size.parallel_bits:
            stored = barrel(m, stored, register(m, p.places, "places"))
        p.wait(size.parallel_bits, mantissas=self._mantissas(m, p))
        p.wait(RAM_CYCLES - 1, samples=tuple(stored))
        p.step(samples=p.samples)
        products = [
            complex_product(m, self._primitives, mantissas, split(sample))
            for mantissas, sample in zip(p.mantissas, p.samples, strict=True)
        ]
        p.wait(PRODUCT_CYCLES, product=tuple(part for pair in products for part in pair))
        p.step(term=tuple(in_halves(part, formats.TAP_SHIFT, p.exponent) for part in p.product))
        p.step(
            total=tuple(
                cut(add_rounded(self.partial[part], term), len(self.total[part]))
                for part, term in enumerate(p.term)
            )
        )
        m.d.comb += [self.total[part].eq(total) for part, total in enumerate(p.total)]
        assert p.cycle == lane_cycles(size)
        return m

    def _mantissas(self, m: Module, p: Pipeline) -> tuple[tuple[Value, ...], ...]:
        """(I, Q) of the gain for each sample of the beat."""
        count, gains = self._size.samples_per_clock, [split(p.gains)]
        if count > 1:
            parts = (ramp(m, *pair, count) for pair in zip(split(p.gains), p.slopes, strict=True))
            gains = [
                (real.as_signed(), imag.as_signed()) for real, imag in zip(*parts, strict=True)
            ]
        fraction = self._size.widest_spacing
        return tuple(tuple(part.shift_right(fraction) for part in gain) for gain in gains)

    def _row(self, p: Pipeline, ram: int) -> Value:
        """The beat in which this RAM has one of the samples that the tap needs."""
        size = self._size
        newest = Cat(Const(size.samples_per_clock - 1 - ram, size.parallel_bits), p.time)
        return Cat(
            (newest - p.delay)[size.parallel_bits : size.delay_bits], p.bank[: self._window_bits]
        )

    def _delay_lines(self, m: Module, rows: tuple[Signal, ...]) -> list[Value]:
        notice, write = self.samples
        bus, first = divmod(self._sources.start, self._size.fold)
        mine = notice.valid & notice.slot.matches(*range(first, first + len(self._sources)))
        enable = register(m, mine, "sample_write")
        place = Cat(write.time, write.slot[: self._window_bits])
        return [
            self._primitives.ram(m, 1 << len(row), WritePort(enable, place, word), row)
            for word, row in zip(
                words_of(write.words[bus], relay.SAMPLE_WORD_BITS), rows, strict=True
            )
        ]
