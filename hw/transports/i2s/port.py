"""The gateware between an I2S codec and the core. The model is `model`.

It is made to fit what a narrow core leaves of an iCE40: one multiplier, and one RAM with one port.
The filters have that RAM for seven ticks of MCLK in eight, and four errands share the eighth.
"""

from enum import IntEnum

from amaranth import Cat, Module, Mux, ResetInserter, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from fadeforge.hw.pipeline import register
from fadeforge.hw.primitives import Primitives
from fadeforge.hw.size import bits_for
from fadeforge.hw.transports.i2s.filters import AudioFilters
from fadeforge.hw.transports.i2s.master import I2S_PINS, I2sMaster
from fadeforge.hw.transports.i2s.memory import history_address, ring_address
from fadeforge.hw.transports.i2s.path import RATIO, TAPS, AudioPath
from fadeforge.hw.transports.i2s.queue import AudioQueue
from fadeforge.hw.transports.links import WORDS
from fadeforge.model.program.formats import FULL_SCALE

# The filters begin at this tick of a frame. Each word for the DAC is then their latest result as
# its half of the next frame begins, with 50 ticks or more to spare on either side.
FILTERS_TICK = 207
ARRIVED_TICK = 231  # of each half frame: an ADC errand after FILTERS_TICK, when the word is whole


class RamErrand(IntEnum):
    ADC, DECIMATED, TO_CORE, FROM_CORE = range(4)


class I2sPort(wiring.Component):
    """The codec's clocks always run. Until `enable`, the DAC gets zeros.

    i2s                   the codec's pins
    mode                  bit 0: input 0 is on the right, and any other on the left. 1: output 0
    overruns, underruns   both count the samples that were lost because the core was too late
    clipping              the ADC is at an end of its range, or a filter has saturated

    Without `own_registers`, the register at each of its pins is the pad's.
    """

    outside = ("i2s",)

    def __init__(
        self,
        path: AudioPath,
        ports: tuple[int, int],
        latency: int,
        primitives: Primitives,
        *,
        own_registers: bool,
    ) -> None:
        self.latency, self._primitives = latency, primitives
        self._master = I2sMaster(path.divider)
        self._filters = AudioFilters(path, *ports, primitives)
        self._queue = AudioQueue(*ports, latency)
        self._pad_domain = "sync" if own_registers else "comb"
        super().__init__(
            {
                "i2s": Out(I2S_PINS),
                "enable": In(1),
                "mode": In(2),
                "to_core": Out(WORDS),
                "from_core": In(WORDS),
                **dict.fromkeys(("overruns", "underruns", "slips"), Out(32)),
                "clipping": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.master = master = self._master
        m.submodules.filters = filters = self._filters
        m.submodules.queue = ResetInserter(~self.enable)(queue := self._queue)
        wiring.connect(m, queue.to_core, wiring.flipped(self.to_core))
        wiring.connect(m, wiring.flipped(self.from_core), queue.from_core)
        m.d[self._pad_domain] += master.pins.adc.eq(self.i2s.adc)
        for name in ("mclk", "lrck", "sclk", "dac"):
            m.d[self._pad_domain] += getattr(self.i2s, name).eq(getattr(master.pins, name))

        self._count_frames(m)
        stored = self._share_ram(m)
        at_rail = master.arrived.matches(FULL_SCALE, FULL_SCALE - 1)
        m.d.sync += self.clipping.eq(filters.clipping | stored & at_rail)
        m.d.comb += [
            master.leaving.eq(filters.result),
            filters.swapped.eq(self.mode),
            filters.newest.eq(queue.newest),
            filters.audible.eq(queue.audible),
            self.overruns.eq(queue.missed),
            self.underruns.eq(queue.missed),
        ]
        return m

    def _count_frames(self, m: Module) -> None:
        """No block begins until the RAM holds a whole filter's length of the ADC's words."""
        master, filters = self._master, self._filters
        turns = register(m, master.tick & (master.count == FILTERS_TICK), "turns")
        last, filled = filters.phase == RATIO - 1, Signal()
        with m.If(turns):
            m.d.sync += [
                filters.frame.eq(filters.frame + 1),
                filters.phase.eq(Mux(last, 0, filters.phase + 1)),
                filled.eq(filled | filters.frame[bits_for(TAPS)]),
            ]
        m.d.comb += self._queue.begins.eq(turns & last & filled)
        m.d.sync += filters.start.eq(turns)

    def _share_ram(self, m: Module) -> Value:
        """Returns a strobe: the ADC's word is being stored."""
        master, filters, queue = self._master, self._filters, self._queue
        count, phase = master.count, filters.phase
        is_errand, errand = count[:3].all(), count[3:5]
        free = [master.tick & is_errand & (errand == each) for each in RamErrand]

        stored = master.tick & (count[:-1] == ARRIVED_TICK)
        waiting = Signal()
        m.d.sync += waiting.eq(filters.decimated | waiting & ~free[RamErrand.DECIMATED])
        write = Cat(stored, waiting & free[RamErrand.DECIMATED], queue.write).any()
        addresses = {
            RamErrand.ADC: history_address(filters.frame, count[-1]),
            RamErrand.DECIMATED: ring_address(queue.newest, phase[1], phase[0], answer=False),
            RamErrand.TO_CORE: queue.read_address,
            RamErrand.FROM_CORE: queue.write_address,
        }
        address = filters.address
        for each, own in addresses.items():
            address = Mux(is_errand & (errand == each), own, address)
        data = Mux(errand == RamErrand.DECIMATED, filters.result, queue.data)
        data = Mux(errand == RamErrand.ADC, master.arrived, data)
        word = self._primitives.scratch_ram(m, *register(m, (address, write, data), "access"))
        m.d.comb += [
            filters.step.eq(master.tick & ~is_errand),
            filters.word.eq(word),
            queue.word.eq(word),
            queue.may_read.eq(free[RamErrand.TO_CORE]),
            queue.may_write.eq(free[RamErrand.FROM_CORE]),
        ]
        return stored
