"""Powers up an SDRAM, refreshes it, and moves whole blocks.

    ACTIVE, tRCD, a READ or a WRITE in each of 256 cycles, tWR, PRECHARGE, tRP

Every burst is alike and leaves all banks closed, so one count keeps every rule of the data sheet.
"""

from amaranth.hdl import Array, Cat, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from fadeforge.hw import sdram_size as plan
from fadeforge.hw import sdram_timing as timing
from fadeforge.hw.pipeline import Pipeline, delayed, delayed_strobe, held, register, zero_unless
from fadeforge.hw.primitives import RAM_CYCLES
from fadeforge.hw.sdram.pins import (
    ALL_BANKS,
    LATENCY_SHIFT,
    PAD_CYCLES,
    PINS,
    SDRAM_PORT,
    SdramCommand,
)
from fadeforge.hw.size import bits_for

SAMPLE_BITS = 2 * timing.DATA_BITS


def burst_shape(lines: int) -> data.StructLayout:
    """The low bits are the block's number in the SDRAM."""
    return data.StructLayout({"block": plan.ring_bits(lines), "line": bits_for(lines), "write": 1})


class SdramController(wiring.Component):
    """Its reset is the part's power-up. A burst that has begun always runs to its end.

    bursts            the blocks to write and to read, which are served in order
    sent, leaving     for each line: a strobe, and its sample. The next is due RAM_CYCLES after
                      the cycle that follows the strobe
    arrived, sample   for each line, a strobe: this sample has been read
    idle              the part is powered up, and a burst has just not been under way
    """

    def __init__(self, lines: int) -> None:
        self._lines = lines
        super().__init__(
            {
                "sdram": Out(SDRAM_PORT),
                "bursts": In(stream.Signature(burst_shape(lines))),
                "sent": Out(lines),
                "leaving": In(SAMPLE_BITS).array(lines),
                "arrived": Out(lines),
                "sample": Out(SAMPLE_BITS),
                "idle": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        free, left = Signal(init=1), Signal(range(plan.BURST_CYCLES))
        due, upkeep, clock_enable, powered = self._upkeep(m, free)
        m.d.comb += self.bursts.ready.eq(free & ~due & powered)
        with m.If(free):
            m.d.sync += left.eq(Mux(due, plan.RFC_CYCLES, plan.BURST_CYCLES) - 2)
            m.d.sync += free.eq(~due & ~(self.bursts.valid & powered))
        with m.Else():
            m.d.sync += [left.eq(left - 1), free.eq(left == 0)]

        burst = held(m, self.bursts.payload, free, "burst")
        opens = delayed_strobe(m, self.bursts.valid & self.bursts.ready, 1, "opens")
        moving, word = Signal(), Signal(plan.BURST_BITS)
        begins = delayed_strobe(m, opens, plan.RCD_CYCLES - 1, "begins")
        m.d.sync += [moving.eq(begins | moving & ~word.all()), word.eq(word + moving)]
        closes = delayed_strobe(m, word.all(), plan.WR_CYCLES, "closes")

        place = Cat(word, burst.block, burst.line)
        column, row = place[: timing.COLUMN_BITS], place[timing.COLUMN_BITS : -timing.BANK_BITS]
        command = upkeep | zero_unless(opens, SdramCommand.ACTIVE)
        command |= zero_unless(closes, SdramCommand.PRECHARGE)
        command |= zero_unless(moving, Mux(burst.write, SdramCommand.WRITE, SdramCommand.READ))
        other = Mux(upkeep == SdramCommand.MODE, plan.CAS_LATENCY << LATENCY_SHIFT, ALL_BANKS)
        p = Pipeline(m, line=burst.line, odd=word[0])
        p.step(
            command=command,
            address=Mux(moving, column, Mux(opens, row, other)),
            bank=zero_unless(powered, place[-timing.BANK_BITS :]),
            writing=moving & burst.write,
            reading=moving & ~burst.write,
            sent=self._for_line(moving & burst.write & word[0], burst.line),
        )
        m.d.comb += self.sent.eq(p.sent)
        p.wait(RAM_CYCLES)
        p.step(sample=Array(self.leaving)[p.line])
        p.step(data=p.sample.word_select(p.odd, timing.DATA_BITS))
        p.wait(1)  # the pads are far apart
        pins = Signal(PINS)
        m.d.comb += [
            *(pins[name].eq(getattr(p, name)) for name in ("data", "address", "bank", "command")),
            pins.clock_enable.eq(register(m, clock_enable, "clock_enable")),
            pins.data_enable.eq(register(m, powered, "data_enable")),
            pins.drive.eq(p.writing),
            self.sdram.pins.eq(pins),
        ]
        p.wait(plan.CAS_LATENCY + PAD_CYCLES, data=self.sdram.data)
        p.wait(1)
        earlier = register(m, p.data, "low_half")
        p.step(sample=Cat(earlier, p.data), arrived=self._for_line(p.reading & p.odd, p.line))
        m.d.comb += [self.sample.eq(p.sample), self.arrived.eq(p.arrived)]
        m.d.comb += self.idle.eq(delayed(m, self.bursts.ready, p.cycle, "idle"))
        return m

    def _for_line(self, strobe: Value, line: Value) -> Value:
        return Cat(strobe & (line == number) for number in range(self._lines))

    def _upkeep(self, m: Module, free: Value) -> tuple[Value, Value, Value, Value]:
        """One command in each refresh period, the first few of which power the part up.

        Returns: one is due; it, in the cycle after it was due and `free`; CKE; power-up is over.
        """
        timer = Signal(range(-1, plan.REFRESH_PERIOD), init=plan.REFRESH_PERIOD - 2)
        due, clock_enable, powered = Signal(), Signal(), Signal()
        m.d.sync += timer.eq(Mux(timer[-1], timer.init, timer - 1))
        m.d.sync += due.eq(timer[-1] | due & ~free)

        done, next_command, command = Signal(range(plan.POWER_UP_PERIODS + 1)), Signal(3), Signal(3)
        m.d.sync += command.eq(zero_unless(due & free, next_command))
        with m.If(due & free & ~powered):
            m.d.sync += done.eq(done + 1)
        with m.Switch(done):
            with m.Case(plan.PAUSE_PERIODS):
                m.d.sync += clock_enable.eq(1)
            with m.Case(2 * plan.PAUSE_PERIODS):
                m.d.sync += next_command.eq(SdramCommand.PRECHARGE)
            with m.Case(2 * plan.PAUSE_PERIODS + 1):
                m.d.sync += next_command.eq(SdramCommand.REFRESH)
            with m.Case(plan.POWER_UP_PERIODS - 1):
                m.d.sync += next_command.eq(SdramCommand.MODE)
            with m.Case(plan.POWER_UP_PERIODS):
                m.d.sync += [next_command.eq(SdramCommand.REFRESH), powered.eq(1)]
        return due, command, clock_enable, powered
