"""The decimator and the interpolator, which take turns at one multiplier. The model is `model`.

In each frame the multiplier makes three sums: the left word for the DAC, then I or Q of one of the
core's inputs, then the right word. So a block has time for both parts of both inputs.
"""

from enum import IntEnum

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from fadeforge.hw.arithmetic import cut
from fadeforge.hw.pipeline import Pipeline, delayed, register, zero_unless
from fadeforge.hw.primitives import MULTIPLY_CYCLES, RAM_CYCLES, Primitives
from fadeforge.hw.size import bits_for
from fadeforge.hw.transports.i2s.memory import history_address, ring_address
from fadeforge.hw.transports.i2s.path import (
    COEFFICIENT_BITS,
    FRACTION_BITS,
    HISTORY_BITS,
    RAM_ROWS,
    RATIO,
    RING_BITS,
    TAPS,
    AudioPath,
)
from fadeforge.hw.transports.lut_rom import lut_rom
from fadeforge.model.program.formats import FULL_SCALE, SAMPLE_BITS

READ_CYCLES = 1 + RAM_CYCLES
SUM_BITS = SAMPLE_BITS + FRACTION_BITS + 3  # the sizes of a sum's taps add up to less than 8


class FilterRun(IntEnum):
    """A frame's work, in order. A run takes a step for each of its taps, and an END takes one."""

    LEFT_I, LEFT_Q, LEFT_END, INPUT, INPUT_END, RIGHT_I, RIGHT_Q, RIGHT_END, IDLE = range(9)


class AudioFilters(wiring.Component):
    """For a core of so many `inputs` and `outputs`.

    start, step     strobes: a frame's work begins; the RAM is free for one more tap
    frame, phase    where the ADC's words are now written, and this frame's place in its block
    newest          where the latest answer of the core lies
    audible         there are answers enough. Without it, the DAC's words are zeros
    swapped         a bit for the inputs, and one for the outputs: port 0 is on the right
    address, word   in the RAM, and its contents READ_CYCLES later
    result          the latest sum, rounded and saturated
    decimated       strobe: that is part `phase[0]` of input `phase[1]`
    clipping        strobe: it has saturated
    """

    def __init__(self, path: AudioPath, inputs: int, outputs: int, primitives: Primitives) -> None:
        self._path, self._primitives = path, primitives
        self._inputs, self._outputs = inputs, outputs
        super().__init__(
            {
                **dict.fromkeys(("start", "step", "audible"), In(1)),
                "frame": In(HISTORY_BITS),
                "phase": In(range(RATIO)),
                "newest": In(RING_BITS),
                "swapped": In(2),
                "address": Out(range(RAM_ROWS)),
                "word": In(signed(SAMPLE_BITS)),
                "result": Out(SAMPLE_BITS),
                **dict.fromkeys(("decimated", "clipping"), Out(1)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, phase = Module(), self.phase
        run, tap, age = self._walk(m)
        decimating = run == FilterRun.INPUT
        ends = run.matches(FilterRun.LEFT_END, FilterRun.INPUT_END, FilterRun.RIGHT_END)
        part = Mux(decimating, phase[0], run.matches(FilterRun.LEFT_Q, FilterRun.RIGHT_Q))
        output = (run > FilterRun.INPUT) ^ self.swapped[1]
        place = Mux(decimating, self.frame, self.newest) - age
        m.d.comb += self.address.eq(
            Mux(
                decimating,
                history_address(place, phase[1] ^ self.swapped[0]),
                ring_address(place, output, part, answer=True),
            )
        )

        is_input = phase < 2 * self._inputs
        wanted = Mux(decimating, is_input, self.audible & (output < self._outputs))
        counts = self.step & wanted & ~ends & (run != FilterRun.IDLE)
        coefficient = self._coefficient(m, tap, part, decimating, counts)
        product = self._primitives.multiply(m, self.word, coefficient)
        closing = Cat(ends, (run == FilterRun.INPUT_END) & is_input)
        closing = delayed(m, zero_unless(self.step, closing), READ_CYCLES + MULTIPLY_CYCLES, "ends")
        self._sum(m, product, closing[0])
        m.d.sync += self.decimated.eq(closing[1])
        return m

    def _walk(self, m: Module) -> tuple[Signal, Signal, Signal]:
        """(the run, its tap, the age of the word that the tap weighs), which move at each step."""
        run = Signal(range(len(FilterRun)), init=FilterRun.IDLE)
        tap, age = Signal(range(TAPS)), Signal(HISTORY_BITS)
        following = tap + Mux(run == FilterRun.INPUT, 1, RATIO)
        ends = run.matches(FilterRun.LEFT_END, FilterRun.INPUT_END, FilterRun.RIGHT_END)
        with m.If(self.step & (run != FilterRun.IDLE)):
            m.d.sync += [tap.eq(following), age.eq(age + 1)]
            with m.If(ends | following[bits_for(TAPS)]):
                m.d.sync += [run.eq(run + 1), tap.eq(self.phase), age.eq(0)]
            with m.If(run == FilterRun.LEFT_END):  # from the last frame of the block before
                m.d.sync += [tap.eq(0), age.eq(self.phase + 1)]
        with m.If(self.start):
            m.d.sync += [run.eq(FilterRun.LEFT_I), tap.eq(self.phase), age.eq(0)]
        return run, tap, age

    def _coefficient(
        self, m: Module, tap: Value, part: Value, decimating: Value, counts: Value
    ) -> Value:
        """READ_CYCLES later. The table holds the first half of the taps, in logic, since an iCE40
        has no block RAM left."""
        mirrored = tap[-1]
        row = Cat(tap[:-1] ^ mirrored.replicate(len(tap) - 1), part[0])
        table = self._path.taps[:, : TAPS // 2].ravel().tolist()
        # The real part of a product takes away Q times Q.
        p = Pipeline(m, negated=part & (mirrored == decimating), decimating=decimating, on=counts)
        p.step(value=lut_rom(table, COEFFICIENT_BITS, row).as_signed())
        p.step(value=zero_unless(p.on, cut(Mux(p.negated, -p.value, p.value), COEFFICIENT_BITS)))
        tripled = p.value + zero_unless(~p.decimating, p.value << 1)  # RATIO / 2
        coefficient: Value = register(m, cut(tripled, COEFFICIENT_BITS + 2), "coefficient")
        return coefficient

    def _sum(self, m: Module, product: Value, ends: Value) -> None:
        half = 1 << FRACTION_BITS - 1
        total = Signal(signed(SUM_BITS), init=half)
        m.d.sync += total.eq(Mux(ends, half, total + product))
        top = total[FRACTION_BITS + SAMPLE_BITS - 1 :]
        outside = top.any() & ~top.all()
        rail = Mux(total[-1], Const(FULL_SCALE), Const(FULL_SCALE - 1))
        m.d.sync += self.clipping.eq(ends & outside)
        with m.If(ends):
            m.d.sync += self.result.eq(Mux(outside, rail, total[FRACTION_BITS:]))
