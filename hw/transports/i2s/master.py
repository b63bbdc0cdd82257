"""The I2S master: the codec's three clocks, and a 16-bit word each way in each half of a frame."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from fadeforge.hw.pipeline import delayed, register
from fadeforge.hw.size import bits_for
from fadeforge.hw.transports.i2s.path import MCLK_PERIODS
from fadeforge.model.program.formats import SAMPLE_BITS

I2S_PINS = wiring.Signature(
    {**dict.fromkeys(("mclk", "lrck", "sclk", "dac"), Out(1)), "adc": In(1)}
)
FRAME_TICKS = 2 * MCLK_PERIODS
BIT_TICKS = FRAME_TICKS // 64


class I2sMaster(wiring.Component):
    """A word begins with its top bit, one SCLK after LRCK changes. Left is while LRCK is low.

    pins          each needs one more register, which is best the pad's
    tick, count   a strobe in the last cycle of each half period of MCLK, and its place in the frame
    leaving       taken for the DAC as LRCK changes. Zeros follow it
    arrived       the ADC's word, from the 17th SCLK after that change until the next

    One register shifts the DAC's word out as it shifts the ADC's in.
    """

    def __init__(self, divider: int) -> None:
        self._tick_cycles = divider // 2
        super().__init__(
            {
                "pins": Out(I2S_PINS),
                "tick": Out(1),
                "count": Out(range(FRAME_TICKS)),
                "leaving": In(SAMPLE_BITS),
                "arrived": Out(SAMPLE_BITS),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, pins, count = Module(), self.pins, self.count
        cycle = Signal(range(self._tick_cycles))
        last = cycle == self._tick_cycles - 1
        m.d.sync += cycle.eq(Mux(last, 0, cycle + 1))
        m.d.comb += self.tick.eq(register(m, last, "tick"))
        m.d.sync += count.eq(count + self.tick)
        within_bit, slot = count[: bits_for(BIT_TICKS)], count[bits_for(BIT_TICKS) : -1]
        m.d.comb += [pins.mclk.eq(count[0]), pins.sclk.eq(within_bit[-1]), pins.lrck.eq(count[-1])]

        # The CS5343's bit is steady from 10 ns before SCLK rises until 40 ns after. The pad's
        # register takes it a cycle after that edge, less the way out to the codec and back.
        rises = self.tick & (within_bit == BIT_TICKS // 2 - 1)
        in_word = Signal()
        with m.If(delayed(m, rises, 3, "captured") & in_word):
            m.d.sync += self.arrived.eq(Cat(pins.adc, self.arrived))
        with m.If(self.tick & within_bit.all()):  # SCLK falls
            m.d.sync += [in_word.eq(~slot[-1]), pins.dac.eq(self.arrived[-1] & ~slot[-1])]
            with m.If(slot.all()):
                m.d.sync += self.arrived.eq(self.leaving)
        return m
