"""Delay lines in the SDRAM. Each is one long queue, behind as many zeros as its delay.

    source -> a block RAM -> a ring of blocks in the SDRAM -> a block RAM -> the feeder

No block is read before it is written, so what the SDRAM holds at first never shows.
"""

from typing import Any

from amaranth.hdl import Array, Cat, Module, Mux, ResetInserter, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from fadeforge.hw import sdram_size as plan
from fadeforge.hw.datapath import relay
from fadeforge.hw.pipeline import delayed_strobe, register, zero_unless
from fadeforge.hw.primitives import Primitives, WritePort
from fadeforge.hw.registers import Table
from fadeforge.hw.sdram.controller import SAMPLE_BITS, burst_shape
from fadeforge.hw.size import bits_for
from fadeforge.hw.table_ram import TABLE_WRITE, CoreSpec, row_writes

_QUEUE_BITS, _BLOCK_BITS = bits_for(plan.QUEUE_SAMPLES), bits_for(plan.BLOCK_SAMPLES)
_QUEUE_BLOCKS = plan.QUEUE_SAMPLES // plan.BLOCK_SAMPLES
_NOTICE_BITS = 3  # `permit` looks 2**3 samples ahead, since the feeder hears of it late


class SdramLine(wiring.Component):
    """word[n] = entering[n - delay], or zero.

    delay, testing      taken while `run` is low
    put, entering       strobe: the source's next sample
    taken, word         strobe, at most every fourth cycle: the feeder has used this word
    permit              the next few words are here, and there is room for as many to enter
    wants, granted      bit 0 for a read and bit 1 for a write, of the block in `blocks`
    sent ... sample     the controller's
    """

    def __init__(self, primitives: Primitives, lines: int, delay_bits: int) -> None:
        self._primitives = primitives
        strobes = ("run", "testing", "put", "taken", "sent", "arrived")
        super().__init__(
            {
                **dict.fromkeys(strobes, In(1)),
                **dict.fromkeys(("entering", "sample"), In(SAMPLE_BITS)),
                **dict.fromkeys(("leaving", "word"), Out(SAMPLE_BITS)),
                "delay": In(delay_bits),
                "permit": Out(1),
                "wants": Out(2),
                "granted": In(2),
                "blocks": Out(plan.ring_bits(lines)).array(2),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        testing, silent, nearly = self._count_zeros(m)
        put, sent, arrived = (_count(m, each) for each in (self.put, self.sent, self.arrived))
        used, ahead = (_count(m, self.taken & ~silent, first) for first in (0, 1 << _NOTICE_BITS))
        m.d.comb += self.leaving.eq(self._queue(m, self.put, put, self.entering, sent))
        word = self._queue(m, self.arrived, arrived, self.sample, used)
        m.d.comb += self.word.eq(register(m, zero_unless(~silent, word), "word"))

        reads, writes = (_count(m, grant, bits=len(_block(put))) for grant in self.granted)
        unread = register(m, self.blocks[0] != self.blocks[1], "unread")
        m.d.sync += [
            self.wants[0].eq(unread & ~self.granted[0] & _fewer(reads, used, _QUEUE_BLOCKS)),
            self.wants[1].eq(writes != _block(put)),
            self.permit.eq(
                _fewer(_block(put), sent, _QUEUE_BLOCKS - 1)
                & (silent & ~nearly | (_block(arrived) != _block(ahead)))
            ),
        ]
        for block, grant in zip(self.blocks, self.granted, strict=True):
            # In the self-test each block's number is one bit from the last, and every bit takes
            # its turn. So a stuck address pin makes a block overwrite one that is still unread.
            with m.If(grant):
                m.d.sync += block.eq(Mux(testing, Cat(~block[-1], block[:-1]), block + 1))
        return m

    def _count_zeros(self, m: Module) -> tuple[Value, Value, Value]:
        """Whether this run is the self-test; the word is one of the zeros; few of those remain."""
        testing, silent, left = Signal(), Signal(init=1), Signal.like(self.delay, reset_less=True)
        nearly = register(m, ~left[_NOTICE_BITS:].any(), "nearly")
        with m.If(~self.run):
            m.d.sync += [testing.eq(self.testing), left.eq(self.delay)]
            with m.If(self.testing):
                m.d.sync += left.eq(plan.TEST_DELAY)
        with m.Elif(self.taken):
            m.d.sync += left.eq(left - 1)
        with m.If(self.taken & nearly & (left[:_NOTICE_BITS] == 1)):
            m.d.sync += silent.eq(0)
        return testing, silent, nearly

    def _queue(self, m: Module, write: Value, newest: Value, word: Value, oldest: Value) -> Value:
        port = WritePort(write, newest[:_QUEUE_BITS], word)
        return self._primitives.ram(m, plan.QUEUE_SAMPLES, port, oldest[:_QUEUE_BITS])


def _count(m: Module, strobe: Value, first: int = 0, bits: int = _QUEUE_BITS + 1) -> Signal:
    count = Signal(bits, init=first)
    with m.If(strobe):
        m.d.sync += count.eq(count + 1)
    return count


def _block(samples: Value) -> Value:
    return samples[_BLOCK_BITS:]


def _fewer(blocks: Value, samples: Value, most: int) -> Value:
    """Whether a count of blocks is less than `most` ahead of a count of samples."""
    return (blocks - _block(samples))[: len(blocks)] < most


class SdramLines(wiring.Component):
    """All of a core's lines, which take turns at the controller.

    samples, taken   the feeder's
    words, permit    for the feeder: each line's next sample, and that all of them can go on
    testing          the next run is the self-test, in which every line's delay is TEST_DELAY
    wiping           after a reset, it waits for the controller to be `idle`
    the rest         the controller's
    """

    def __init__(self, spec: CoreSpec) -> None:
        self._spec = spec
        lines = len(spec.size.sdram_lines)
        super().__init__(
            {
                **dict.fromkeys(("run", "testing", "taken", "idle"), In(1)),
                **dict.fromkeys(("words", "leaving"), Out(SAMPLE_BITS).array(lines)),
                **dict.fromkeys(("sent", "arrived"), In(lines)),
                "writes": In(TABLE_WRITE),
                "samples": In(relay.samples_shape(spec.size)),
                "permit": Out(1),
                "wiping": Out(1, init=1),
                "bursts": Out(stream.Signature(burst_shape(lines))),
                "sample": In(SAMPLE_BITS),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        spec, size = self._spec, self._spec.size
        layout, begun = spec.layout(Table.SDRAM), Signal()
        write = row_writes(m, layout, register(m, self.writes, "writes"))
        samples = register(m, self.samples, "samples")
        run, testing = (register(m, each, "mode") for each in (self.run, self.testing))
        m.d.sync += self.wiping.eq(self.wiping & ~self.idle)
        m.d.sync += begun.eq(begun | self.taken)  # what came before was the wiping of the lanes
        lines = []
        for number, source in enumerate(size.sdram_lines):
            line = SdramLine(spec.primitives, len(size.sdram_lines), layout.width)
            m.submodules[f"line{number}"] = ResetInserter(self.wiping)(line)
            first = spec.images[Table.SDRAM][number]
            delay = Signal(layout.width, init=first, reset_less=True)
            with m.If(write.enable & (write.address == number)):
                m.d.sync += delay.eq(write.data)
            bus, slot = divmod(source, size.fold)
            put = begun & self.samples.valid & (self.samples.slot == slot)
            m.d.comb += [
                *(line.run.eq(run), line.testing.eq(testing), line.delay.eq(delay)),
                *(line.put.eq(delayed_strobe(m, put, 1)), line.entering.eq(samples.words[bus])),
                *(line.taken.eq(self.taken), self.words[number].eq(line.word)),
                *(line.sent.eq(self.sent[number]), self.leaving[number].eq(line.leaving)),
                *(line.arrived.eq(self.arrived[number]), line.sample.eq(self.sample)),
            ]
            lines.append(line)
        m.d.sync += self.permit.eq(Cat(line.permit for line in lines).all())
        self._take_turns(m, lines)
        return m

    def _take_turns(self, m: Module, lines: list[Any]) -> None:
        """The next burst is chosen while this one runs."""
        wants, granted = (Cat(getattr(line, n) for line in lines) for n in ("wants", "granted"))
        turn, burst = Signal(range(len(wants))), self.bursts.payload
        m.d.sync += granted.eq(0)
        with m.If(~self.bursts.valid):
            m.d.sync += [
                turn.eq(Mux(turn == len(wants) - 1, 0, turn + 1)),
                granted.eq(Cat(want & (turn == n) for n, want in enumerate(wants))),
                self.bursts.valid.eq(wants.bit_select(turn, 1)),
                Cat(burst.write, burst.line).eq(turn),
                burst.block.eq(Array(block for line in lines for block in line.blocks)[turn]),
            ]
        with m.Elif(self.bursts.ready):
            m.d.sync += self.bursts.valid.eq(0)
