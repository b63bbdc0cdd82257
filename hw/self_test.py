"""The self-test's pattern, CRC and verdict. The model is `self_test_model`."""

from amaranth import Cat, Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from fadeforge.hw import self_test_model as model
from fadeforge.hw.pipeline import delayed, register
from fadeforge.hw.transports.links import WORDS


def advanced(state: Value) -> Value:
    """`model.advance` is linear, so each bit of the result is an xor of a few of the state's."""
    columns = [model.advance(1 << bit) for bit in range(32)]
    return Cat(
        Cat(state[bit] for bit in range(32) if columns[bit] >> row & 1).xor() for row in range(32)
    )


class SelfTest(wiring.Component):
    """Sends the pattern through the core, and compares the CRC of its output with `expected`.

    run, restart         it has the core's streams; a strobe to begin again
    to_core, from_core   a word moves at most every other cycle, and is acted on a cycle later
    passed, failed       both low until the last sample
    """

    def __init__(self, outputs: int, samples: int) -> None:
        self._words = samples * outputs
        super().__init__(
            {
                "run": In(1),
                "restart": In(1),
                "to_core": Out(WORDS),
                "from_core": In(WORDS),
                "expected": In(32),
                "crc": Out(32, init=model.SEED),
                "passed": Out(1),
                "failed": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        state = Signal(32, init=model.SEED)
        left = Signal(range(-1, self._words), init=self._words - 1)
        done, sent, received = left[-1], Signal(), Signal()
        for at in (0, 16):
            part = state[at + model.HEADROOM_BITS : at + 16].as_signed()
            m.d.comb += self.to_core.payload[at : at + 16].eq(part)
        m.d.comb += [self.to_core.valid.eq(self.run), self.from_core.ready.eq(self.run)]
        m.d.sync += [
            sent.eq(self.run & self.to_core.ready),
            received.eq(self.run & self.from_core.valid & ~done),
        ]
        with m.If(sent):
            m.d.sync += state.eq(advanced(state))
        with m.If(received):
            m.d.sync += [self.crc.eq(advanced(self.crc) ^ self.from_core.payload)]
            m.d.sync += left.eq(left - 1)

        difference = self.crc ^ self.expected
        differs = register(m, Cat(difference.word_select(n, 8).any() for n in range(4)), "differs")
        with m.If(delayed(m, done & self.run & ~self.restart, 1, "done")):
            m.d.sync += [self.passed.eq(~differs.any()), self.failed.eq(differs.any())]
        with m.If(self.restart):
            kept = (state, left, sent, received, self.crc, self.passed, self.failed)
            m.d.sync += [signal.eq(signal.init) for signal in kept]
        return m
