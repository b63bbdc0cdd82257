"""Between one stream of words, ports taking turns, and a core's stream for each port."""

from functools import reduce
from operator import or_

from amaranth import Cat, Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from fadeforge.hw.pipeline import delayed, delayed_strobe, held, register, zero_unless
from fadeforge.hw.transports.links import WORDS
from fadeforge.hw.transports.transport import FAN, gather_levels


class Spreader(wiring.Component):
    """Deals the words of `i` to the streams `o` in turn. `clear` goes back to the first.

    It waits only for port 0: a core frees all its inputs at once, so if one has room, all have.
    """

    def __init__(self, ports: int) -> None:
        super().__init__({"i": In(WORDS), "clear": In(1), "o": Out(WORDS).array(ports)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        first, lag = self.o[0], int(len(self.o) > FAN)
        turn, busy = Signal(len(self.o), init=1), Signal()
        accepted = self.i.valid & ~busy
        # This register needs its reset: a board holds reset while the self-test offers a word.
        strobe = delayed_strobe(m, accepted & ~self.clear, lag)
        word = delayed(m, held(m, self.i.payload, ~busy, "word"), lag, "word")
        waits = first.valid & ~first.ready
        m.d.comb += [self.i.ready.eq(~busy), *(port.payload.eq(word) for port in self.o)]
        m.d.sync += [port.valid.eq(strobe & mine) for port, mine in zip(self.o, turn, strict=True)]
        m.d.sync += [first.valid.eq(strobe & turn[0] | waits), busy.eq(accepted | strobe | waits)]
        with m.If(strobe):
            m.d.sync += turn.eq(turn.rotate_left(1))
        with m.If(self.clear):
            m.d.sync += [turn.eq(1), busy.eq(0), first.valid.eq(0)]
        return m


class Gatherer(wiring.Component):
    """Takes a word from each of `i` in turn. `o.payload` stays a cycle after it is taken."""

    def __init__(self, ports: int) -> None:
        super().__init__({"i": In(WORDS).array(ports), "clear": In(1), "o": Out(WORDS)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        levels = gather_levels(len(self.i))
        lag = min(levels, 1)
        turn, settling = Signal(len(self.i), init=1), Signal(levels + lag)
        ports = list(zip(self.i, turn, strict=True))
        offers = [Cat(port.payload, port.valid) for port in self.i]
        if len(offers) > 1:
            offers = [zero_unless(mine, offer) for mine, offer in zip(turn, offers, strict=True)]
        for _ in range(levels):
            groups = (offers[at : at + FAN] for at in range(0, len(offers), FAN))
            offers = [register(m, reduce(or_, group), "offer") for group in groups]
        offer = reduce(or_, offers)

        captured = offer[-1] & ~self.o.valid & ~settling.any()
        strobe = delayed(m, captured & ~self.clear, lag, "strobe")
        m.d.comb += self.o.payload.eq(held(m, offer[:-1], ~self.o.valid, "word"))
        m.d.sync += [port.ready.eq(strobe & mine) for port, mine in ports]
        m.d.sync += [
            self.o.valid.eq(captured | self.o.valid & ~self.o.ready),
            settling.eq(Cat(captured | self.clear, settling)),
        ]
        with m.If(strobe):
            m.d.sync += turn.eq(turn.rotate_left(1))
        with m.If(self.clear):
            m.d.sync += [turn.eq(1), self.o.valid.eq(0)]
        return m


class Packer(wiring.Component):
    """Joins `count` words, the first in the low bits. Only the last of them can be kept waiting."""

    def __init__(self, count: int) -> None:
        self._count = count
        super().__init__({"i": In(WORDS), "clear": In(1), "o": Out(stream.Signature(32 * count))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        turn = Signal(self._count, init=1)
        earlier = Signal(32 * (self._count - 1), reset_less=True)
        m.d.comb += [
            self.o.payload.eq(Cat(earlier, self.i.payload)),
            self.o.valid.eq(self.i.valid & turn[-1]),
            self.i.ready.eq(self.o.ready | ~turn[-1]),
        ]
        with m.If(self.i.valid & ~turn[-1]):
            m.d.sync += earlier.eq(self.o.payload[32:])
        with m.If(self.i.valid & self.i.ready):
            m.d.sync += turn.eq(turn.rotate_left(1))
        with m.If(self.clear):
            m.d.sync += turn.eq(1)
        return m


class Unpacker(wiring.Component):
    """The way back from a `Packer`."""

    def __init__(self, count: int) -> None:
        self._count = count
        super().__init__({"i": In(stream.Signature(32 * count)), "clear": In(1), "o": Out(WORDS)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        left = Signal(self._count)  # a one for each word that it holds
        words = Signal.like(self.i.payload, reset_less=True)
        m.d.comb += [self.o.payload.eq(words), self.o.valid.eq(left[0]), self.i.ready.eq(~left[0])]
        with m.If(~left[0]):
            m.d.sync += [words.eq(self.i.payload), left.eq(self.i.valid.replicate(self._count))]
        with m.Elif(self.o.ready):
            m.d.sync += [words.eq(words >> 32), left.eq(left >> 1)]
        with m.If(self.clear):
            m.d.sync += left.eq(0)
        return m
