"""The end of a chain: adds up each output's slots, rounds, saturates, and waits for the reader."""

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from fadeforge.hw.arithmetic import CLAMP_CYCLES, clamp, event_counter, staged_sum, up_down
from fadeforge.hw.datapath.feeder import sample_stream
from fadeforge.hw.datapath.noise import PERMIT_CYCLES, unseen_samples
from fadeforge.hw.pipeline import Pipeline, held, register
from fadeforge.hw.primitives import Primitives, WritePort, connect_write
from fadeforge.hw.size import CoreSize, bits_for
from fadeforge.model.program import formats


def outlet_cycles(size: CoreSize, outputs: int) -> int:
    """From an output's last slot to its `valid`."""
    return (size.fold > 1) + 2 + CLAMP_CYCLES + 2 + (outputs > 1)


class Outlet(wiring.Component):
    """Its queue has room for every sample taken in the last `stay` cycles, so no lane ever stalls.

    total         the chain's sum (I, Q) in each slot
    last, idle    this is an output's last slot; this beat has no sample
    taken, room   strobe: the feeder took a sample; the queue can hold another
    clipped       a count of each output's saturated samples
    """

    def __init__(
        self,
        size: CoreSize,
        primitives: Primitives,
        outputs: int,
        total: data.ArrayLayout,
        stay: int,
    ) -> None:
        self._size, self._primitives = size, primitives
        self._samples = -(-(stay + PERMIT_CYCLES) // size.fold) + unseen_samples(size) + 1
        super().__init__(
            {
                "total": In(total),
                "last": In(1),
                "idle": In(1),
                "taken": In(1),
                "room": Out(1),
                "outputs": Out(sample_stream(size)).array(outputs),
                "clipped": Out(32).array(outputs),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        size, shift = self._size, formats.SUM_FRACTION_BITS
        p = Pipeline(m, total=tuple(self.total), valid=self.last)
        if size.fold > 1:
            ends, bits = self.last | self.idle, len(self.total[0]) + size.slot_bits
            p.wait(1, total=tuple(staged_sum(m, part, ends, bits) for part in p.total))
        p.step(  # to the nearest, and a half to the even side
            whole=tuple(part.shift_right(shift) for part in p.total),
            up=tuple(part[shift - 1] & (part[: shift - 1].any() | part[shift]) for part in p.total),
        )
        p.step(whole=tuple(whole + up for whole, up in zip(p.whole, p.up, strict=True)))
        parts, clipped = zip(*(clamp(m, part, formats.FULL_SCALE) for part in p.whole), strict=True)
        p.wait(CLAMP_CYCLES)

        saturated = (Cat(clipped[at : at + 2]).any() for at in range(0, len(parts), 2))
        head, valid, ready = self._queue(m, Cat(parts, saturated), p.valid)
        left = self._deliver(m, head, valid, ready)
        inside = up_down(m, self._samples, self.taken, register(m, left, "left"))
        m.d.sync += self.room.eq(inside < self._samples - unseen_samples(size))
        return m

    def _queue(self, m: Module, word: Value, write: Value) -> tuple[Value, Value, Signal]:
        bits = bits_for(self._samples * len(self.outputs) + 1)
        attributes = dict(self._primitives.queue_attributes)
        m.submodules.queue = memory = Memory(
            shape=len(word), depth=1 << bits, init=[], attrs=attributes
        )
        newest, oldest, valid, ready = Signal(bits), Signal(bits), Signal(), Signal()
        connect_write(m, memory, WritePort(write, newest, word))
        port = memory.read_port()
        m.d.comb += [port.addr.eq(oldest), port.en.eq(ready | ~valid)]
        with m.If(write):
            m.d.sync += newest.eq(newest + 1)
        with m.If(port.en):
            m.d.sync += valid.eq(newest != oldest)
            with m.If(newest != oldest):
                m.d.sync += oldest.eq(oldest + 1)
        return port.data, valid, ready

    def _deliver(self, m: Module, head: Value, valid: Value, ready: Signal) -> Value:
        """Hand the queue's words to the outputs in turn. Returns when a whole sample has left."""
        count, samples = len(self.outputs), self._size.samples_per_clock
        word, saturated = head[:-samples], head[-samples:]
        turn = Signal(count, init=1)
        moves = valid & ready
        if count == 1:
            (port,) = self.outputs
            m.d.comb += [port.payload.eq(word), port.valid.eq(valid), ready.eq(port.ready)]
        else:
            # With slots to spare, no path need run from a reader's `ready` to the queue.
            hurried = count + 2 > self._size.fold
            free = Cat(~port.valid | port.ready & hurried for port in self.outputs)
            m.d.sync += turn.eq(Mux(moves, turn.rotate_left(1), turn))
            this, following = ((turn.rotate_left(n) & free).any() for n in (0, 1))
            if count + 3 <= self._size.fold:  # nor, with one more, from its `valid`
                m.d.sync += ready.eq(Mux(moves, following, this))
            else:
                m.d.comb += ready.eq(this)
            for port, mine, empty in zip(self.outputs, turn, free, strict=True):
                m.d.comb += port.payload.eq(held(m, word, empty, "output"))
                arrives = mine & valid & (empty if hurried else ready)
                m.d.sync += port.valid.eq(arrives | port.valid & ~port.ready)
        for counted, mine in zip(self.clipped, turn, strict=True):
            clips = register(m, Cat(moves & mine & flag for flag in saturated), "clip")
            events = clips if samples == 1 else register(m, sum(clips), "clips")
            m.d.comb += counted.eq(event_counter(m, events))
        return moves & turn[-1]
