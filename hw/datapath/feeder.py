"""Takes a sample of every input at once, and sends them to the lanes one a cycle."""

from typing import Any

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from fadeforge.hw.datapath import relay
from fadeforge.hw.datapath.rotator import rotated, rotator_cycles
from fadeforge.hw.pipeline import delayed, held, register, zero_unless
from fadeforge.hw.primitives import long_delay
from fadeforge.hw.size import CoreSize
from fadeforge.hw.table_ram import TABLE_WRITE, CoreSpec
from fadeforge.model.program import formats

SAMPLES = stream.Signature(relay.SAMPLE_WORD_BITS)
SAMPLE_COUNT_BITS = formats.MAX_SPACING + 1


def sample_stream(size: CoreSize) -> stream.Signature:
    """Of each of a core's ports."""
    return stream.Signature(relay.word_bits(size))


def write_cycles(size: CoreSize) -> int:
    """From `taken` to the first slot of `samples`."""
    return 1 + (rotator_cycles(size) + 1 if size.rotators else 0)


def read_cycles(size: CoreSize) -> int:
    """From `taken` to the first slot of `beat`: a tap with no delay may read the last source."""
    return write_cycles(size) + size.bus_slots - 1


class Feeder(wiring.Component):
    """The only part that ever waits: once a sample is taken, nothing after it can stall.

    Here and in the rest of the datapath, "a sample" is all of a beat's, which move as one.

    lines                      the next sample of each SDRAM line
    permit                     the sample's noise is ready, and there is room for its outputs
    round_ready, round_fresh   from the `Engine`: a round's first sample waits for its gains
    taken, opened              strobes: a sample was taken; it was the first of a round
    samples                    the sources, on their way into the delay lines
    beat                       tells the lanes which slot and which sample to run
    wiping                     after a reset, it is writing zeros into every delay line
    clipped                    strobes: a bus's rotator saturated, for each of a beat's samples
    """

    def __init__(self, spec: CoreSpec) -> None:
        self._spec = spec
        size = spec.size
        super().__init__(
            {
                "inputs": In(sample_stream(size)).array(size.inputs),
                "writes": In(TABLE_WRITE),
                "permit": In(1),
                "round_samples": In(SAMPLE_COUNT_BITS),
                "round_ready": In(1),
                "round_fresh": In(1),
                "taken": Out(1),
                "opened": Out(1),
                "primed": Out(1),
                "wiping": Out(1, init=1),
                "samples": Out(relay.samples_shape(size)),
                "beat": Out(relay.beat_shape(size)),
                "clipped": Out(size.buses * size.samples_per_clock),
                "lines": In(relay.word_bits(size)).array(len(size.sdram_lines)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        size = self._spec.size
        slot = Signal(size.slot_bits)
        ends = self._count_slots(m, slot)
        words, full = self._hold_inputs(m)
        may_take, opens, fresh = self._count_rounds(m)
        go = full & self.permit & may_take
        if size.fold == 1:
            m.d.comb += self.taken.eq(go)
        else:  # so that `taken` comes in the beat's last slot, straight from a register
            m.d.sync += self.taken.eq(go & (slot == size.fold - 2))
        m.d.comb += self.opened.eq(self.taken & opens)

        flags = Cat(self.taken, self.opened, self.opened & fresh)
        beat = self._beat(m, flags, 1)
        sources = words + [words[source] for source in size.rotators] + list(self.lines)
        buses = [
            self._serialise(m, [sources[n] for n in size.bus_sources(bus)])
            for bus in range(size.buses)
        ]
        self._write(m, beat, buses, ends)
        m.d.comb += self.beat.eq(self._beat(m, flags, read_cycles(size)))
        return m

    def _count_slots(self, m: Module, slot: Signal, first: int = 0) -> Value:
        """Whether this is the beat's last slot. The count is `first` just after a reset."""
        fold = self._spec.size.fold
        ends = Signal(init=first == fold - 1)
        if fold > 1:
            m.d.sync += [slot.eq(Mux(ends, 0, slot + 1)), ends.eq(slot == fold - 2)]
        return ends

    def _hold_inputs(self, m: Module) -> tuple[list[Value], Value]:
        """A register for each port, so that a source may fill them in any order."""
        words, fulls = [], []
        for port in self.inputs:
            full = Signal()
            m.d.comb += port.ready.eq(self.taken | ~full & self.primed)
            m.d.sync += full.eq(Mux(port.ready, port.valid, full))
            words.append(held(m, port.payload, self.taken | ~full, "input"))
            fulls.append(full)
        return words, Cat(fulls).all()

    def _count_rounds(self, m: Module) -> tuple[Value, Value, Value]:
        """Whether the next sample has its gains, whether it opens a round, and a fresh one."""
        opens, ready = Signal(init=1), Signal()
        left = Signal(SAMPLE_COUNT_BITS, reset_less=True)  # in this round, the next included
        beats = self.round_samples[self._spec.size.parallel_bits :]
        single = register(m, beats[0], "single")
        with m.If(self.taken):
            m.d.sync += left.eq(Mux(opens, beats, left) - 1)
            m.d.sync += opens.eq(Mux(opens, single, left == 1))
        m.d.sync += ready.eq(self.round_ready | ready & ~self.opened)
        m.d.sync += self.primed.eq(self.primed | ready & self.permit)
        return ready | ~opens, opens, held(m, self.round_fresh, self.round_ready, "fresh")

    def _beat(self, m: Module, flags: Value, cycles: int) -> Any:
        """The beat whose first slot comes so many cycles after `taken`."""
        size = self._spec.size
        beat = Signal(relay.beat_shape(size), name="beat")
        slot = Signal(size.slot_bits, init=(1 - cycles) % size.fold)
        ends = self._count_slots(m, slot, slot.init)
        live, first, fresh = delayed(m, flags, cycles - 1, "flags")
        state = Signal.like(beat, name="state")
        with m.If(ends):
            m.d.sync += [
                Cat(state.live, state.first, state.fresh).eq(Cat(live, first, fresh)),
                state.page.eq(state.page ^ first),
                state.time.eq(state.time + state.live),
            ]
        m.d.comb += [beat.eq(state), beat.slot.eq(slot)]
        return beat

    def _serialise(self, m: Module, words: list[Value]) -> Value:
        """One word a slot, and zeros in a beat with no sample."""
        later = None
        for word in reversed(words):
            value = zero_unless(self.taken, word) if later is None else Mux(self.taken, word, later)
            later = register(m, value, "source")
        return later

    def _write(self, m: Module, beat: Any, buses: list[Value], ends: Value) -> None:
        size, primitives = self._spec.size, self._spec.primitives
        time = Signal(size.time_bits)
        valid = beat.live | self.wiping
        with m.If(ends & valid):
            m.d.sync += time.eq(time + 1)
            with m.If(time.all()):
                m.d.sync += self.wiping.eq(0)
        place = Cat(time, beat.slot, valid)
        if size.rotators:
            cycles = rotator_cycles(size)
            for bus, word in enumerate(buses):
                if bus in size.rotating_buses():
                    word, clipped = rotated(m, self._spec, bus, self.writes, beat, word)
                    m.d.sync += self.clipped.word_select(bus, len(clipped)).eq(clipped)
                else:
                    word = long_delay(m, primitives, word, cycles)
                buses[bus] = register(m, word, "bus")
            place = register(m, long_delay(m, primitives, place, cycles), "place")
        m.d.comb += self.samples.eq(Cat(buses, place))
