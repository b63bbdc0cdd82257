"""The samples on their way to the core and back, so that it may pause while the codec does not."""

from math import ceil

from amaranth import Cat, Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from fadeforge.hw.arithmetic import event_counter
from fadeforge.hw.core import SizedCore
from fadeforge.hw.narrow.core import NarrowCore
from fadeforge.hw.pipeline import delayed_strobe
from fadeforge.hw.transports.i2s.filters import READ_CYCLES
from fadeforge.hw.transports.i2s.memory import ring_address
from fadeforge.hw.transports.i2s.path import (
    LONGEST_LATENCY,
    RAM_ROWS,
    RING_BITS,
    SPAN,
    AudioPath,
)
from fadeforge.hw.transports.links import WORDS
from fadeforge.model.program.formats import SAMPLE_BITS


def queue_latency(core: SizedCore, path: AudioPath) -> int:
    """How many samples late the core's answers are taken, whatever Program it is given.

    A sample takes a block to make, and less than a frame to pass the RAM. Only the tables of more
    processes than a narrow core has time for would call for more than LONGEST_LATENCY.
    """
    pause = core.pause_cycles if isinstance(core, NarrowCore) else 0
    cycles = pause + core.pipeline_cycles + path.frame_cycles
    return min(1 + ceil(cycles / path.sample_cycles), LONGEST_LATENCY)


class AudioQueue(wiring.Component):
    """Keeps the places in both rings, and moves a sample's I and Q one at a time.

    begins                     strobe: a block begins. The first one makes the core's sample 0
    newest                     where this block's sample goes, and where the answer to the one
                               `latency` before it lies
    audible                    that answer has come, and so have SPAN - 1 before it
    missed                     counts the blocks whose answer had not come
    may_read, may_write        strobes: the RAM is free for the one or the other
    read_address, word         in the RAM, and its contents READ_CYCLES later
    write_address, data, write

    A missed block drops a sample and is silent, so the latency stays as it is.
    """

    def __init__(self, inputs: int, outputs: int, latency: int) -> None:
        self._inputs, self._outputs, self._latency = inputs, outputs, latency
        super().__init__(
            {
                **dict.fromkeys(("begins", "may_read", "may_write"), In(1)),
                **dict.fromkeys(("audible", "write"), Out(1)),
                **dict.fromkeys(("read_address", "write_address"), Out(range(RAM_ROWS))),
                "newest": Out(RING_BITS),
                "missed": Out(32),
                "word": In(SAMPLE_BITS),
                "data": Out(SAMPLE_BITS),
                "to_core": Out(WORDS),
                "from_core": In(WORDS),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        self._send(m)
        awaited = self._collect(m)
        following = (self.newest + 1)[:RING_BITS]
        running, full, late, missed = Signal(), Signal(), Signal(), Signal()
        m.d.sync += missed.eq(self.begins & (following == awaited))
        with m.If(self.begins):
            m.d.sync += [running.eq(1), late.eq(following == awaited)]
            with m.If(running & (following != awaited)):
                m.d.sync += self.newest.eq(following)
                m.d.sync += full.eq(full | (following == self._latency + SPAN - 1))
        m.d.comb += [self.audible.eq(full & ~late), self.missed.eq(event_counter(m, missed))]
        return m

    def _send(self, m: Module) -> None:
        stream = self.to_core
        part, port, sample = _place(m, self._inputs, 0, reads := Signal())
        m.d.comb += [
            reads.eq(self.may_read & ~stream.valid & (sample != self.newest)),
            self.read_address.eq(ring_address(sample, port, part, answer=False)),
        ]
        with m.If(stream.ready):
            m.d.sync += stream.valid.eq(0)
        with m.If(delayed_strobe(m, reads, READ_CYCLES)):
            m.d.sync += stream.payload.eq(Cat(stream.payload[SAMPLE_BITS:], self.word))
            m.d.sync += stream.valid.eq(~part)  # it has moved on: from Q, to the next word's I

    def _collect(self, m: Module) -> Value:
        """Where the first answer that is not yet whole will lie."""
        stream = self.from_core
        part, port, sample = _place(m, self._outputs, self._latency, self.write)
        m.d.comb += [
            self.write.eq(self.may_write & stream.valid),
            self.write_address.eq(ring_address(sample, port, part, answer=True)),
            self.data.eq(stream.payload.word_select(part, SAMPLE_BITS)),
        ]
        m.d.sync += stream.ready.eq(self.write & part)
        return sample


def _place(m: Module, ports: int, first: int, moves: Value) -> tuple[Value, Value, Value]:
    """(part, port, sample) of a place in a ring, which `moves` on in that order."""
    part, port, sample = Signal(), Signal(), Signal(RING_BITS, init=first)
    place = Cat(part, port[: ports - 1], sample)
    with m.If(moves):
        m.d.sync += place.eq(place + 1)
    return part, port, sample
