"""Where each 16-bit word lies in the audio port's one RAM."""

from typing import Any

from amaranth import Cat, Const, Value

from fadeforge.hw.transports.i2s.path import HISTORY_BITS, RING_BITS


def history_address(frame: Value, side: Any) -> Value:
    """Of a word from the ADC."""
    return Cat(side, frame[:HISTORY_BITS], Const(1, 1))


def ring_address(sample: Value, port: Any, part: Any, *, answer: bool) -> Value:
    """Of I or Q, in a sample for the core or in its `answer`."""
    return Cat(part, port, sample[:RING_BITS], Const(answer, 2))
