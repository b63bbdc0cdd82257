"""What a core's impairment stages take of an ECP5, counted in the order of their gateware."""

from collections.abc import Iterator

from fadeforge.hw.impairment_map import BAND_BITS, banks, sides
from fadeforge.hw.impairments.oscillator import SLOW_HISTORY_BITS
from fadeforge.hw.impairments.side import WORD_BITS, queue_depth
from fadeforge.hw.impairments.stages import AMPLIFIER_WAIT, CIRCLE_POINT, PHASOR_WAIT
from fadeforge.hw.size import CoreSize, bits_for
from fadeforge.model.program.impairments import CURVE_INDEX_BITS

# For each unit. A curve takes two multipliers, a complex product three and a power two.
_MULTIPLIERS = {"quantizer": 0, "iq": 4, "phase_noise": 5, "amplifier": 7}
_LUTS = {"quantizer": 300, "iq": 250, "phase_noise": 3_600, "amplifier": 650}
_PORT_LUTS = 120


def multipliers(size: CoreSize) -> int:
    return sum(side.units * _MULTIPLIERS[name] for side in sides(size) for name in side.stages)


def memories(size: CoreSize) -> Iterator[tuple[int, int]]:
    """(rows, width) of all that the stages ask of `Primitives`."""
    yield from ((bank.rows, bank.width) for bank in banks(size).values())
    for side in sides(size):
        for _ in range(side.units):
            if "phase_noise" in side.stages:
                yield side.slots << BAND_BITS, SLOW_HISTORY_BITS
                yield 1 << CURVE_INDEX_BITS, CIRCLE_POINT.size
                yield 1 << bits_for(PHASOR_WAIT), WORD_BITS
            if "amplifier" in side.stages:
                yield 1 << bits_for(AMPLIFIER_WAIT), WORD_BITS


def queues(size: CoreSize) -> Iterator[tuple[int, int]]:
    """Likewise, of those that are always in LUTs."""
    for side in sides(size):
        yield from [(queue_depth(side), WORD_BITS)] * side.ports


def logic(size: CoreSize) -> int:
    """LUTs, apart from those of memories and queues."""
    return sum(
        side.ports * _PORT_LUTS + side.units * sum(_LUTS[name] for name in side.stages)
        for side in sides(size)
    )
