"""The four stages of `golden.impair`. Each gives its unit's `sample` anew, not yet saturated."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from amaranth.hdl import Cat, Const, Mux, Value, signed
from amaranth.lib import data

from fadeforge.hw.arithmetic import (
    PRODUCT_CYCLES,
    Pair,
    add_rounded,
    complex_product,
    cut,
    rounded,
    split,
)
from fadeforge.hw.impairments.oscillator import ANGLE_CYCLES, angle
from fadeforge.hw.impairments.unit import CURVE_CYCLES, StageUnit
from fadeforge.hw.primitives import MULTIPLY_CYCLES, long_delay
from fadeforge.model.program import formats
from fadeforge.model.program import impairments as imp

_BITS = formats.SAMPLE_BITS
_SHIFTS = (16, 8, 4, 2, 1)  # that bring a power's leading one to the top
CIRCLE_POINT = data.StructLayout(
    dict.fromkeys(("real", "imag"), signed(_BITS + 1))
    | dict.fromkeys(("real_rise", "imag_rise"), signed(10))
)
# How long a sample waits for the gain that it is multiplied by.
PHASOR_WAIT = ANGLE_CYCLES + CURVE_CYCLES
AMPLIFIER_WAIT = MULTIPLY_CYCLES + 1 + 2 * len(_SHIFTS) + CURVE_CYCLES + 1
_SCALE_CYCLES = 1 + PRODUCT_CYCLES + 1


def quantizer(unit: StageUnit) -> Pair:
    p, own = unit.p, unit.settings("quantizer")
    p.let(dropped=own.dropped, lowest=own.lowest, highest=own.highest)
    p.step(
        whole=tuple(part + own.below_half for part in p.sample),
        odd=tuple((part & own.odd).any() for part in p.sample),
    )
    p.step(
        whole=tuple(cut(part + odd, _BITS + 1) for part, odd in zip(p.whole, p.odd, strict=True))
    )
    p.step(whole=tuple(cut(part & ~Cat(p.dropped, Const(0, 2)), _BITS + 1) for part in p.whole))
    p.step(
        under=tuple(part < p.lowest for part in p.whole),
        over=tuple(part > p.highest for part in p.whole),
    )
    limited = (
        Mux(under, p.lowest, Mux(over, p.highest, cut(part, _BITS)))
        for part, under, over in zip(p.whole, p.under, p.over, strict=True)
    )
    p.step(limited=tuple(limited))
    return p.limited[0], p.limited[1]


def iq(unit: StageUnit) -> Pair:
    p, own = unit.p, unit.settings("iq")
    products = [
        [unit.primitives.multiply(unit.m, *pair) for pair in zip(row, p.sample, strict=True)]
        for row in ((own.ii, own.iq), (own.qi, own.qq))
    ]
    p.step(shifted=(p.sample[0] + own.offset_i, p.sample[1] + own.offset_q))
    p.wait(MULTIPLY_CYCLES - 1)
    p.step(halves=tuple((a + b).shift_right(imp.IQ_FRACTION_BITS - 1) for a, b in products))
    p.step(total=tuple(cut(total, _BITS + 2) for total in map(add_rounded, p.shifted, p.halves)))
    return p.total[0], p.total[1]


def phase_noise(unit: StageUnit) -> Pair:
    word = long_delay(unit.m, unit.primitives, Cat(unit.p.sample), PHASOR_WAIT)
    position, points = angle(unit), imp.circle_points()
    rows = np.hstack([points[:-1], np.diff(points, axis=0)]).tolist()
    contents = [CIRCLE_POINT.const(dict(zip(CIRCLE_POINT.members, row))).as_bits() for row in rows]  # noqa: B905
    index = position[imp.CURVE_FRACTION_BITS :]
    (point,) = unit.primitives.rom(unit.m, CIRCLE_POINT.size, contents, index)
    turn = unit.along_curve(CIRCLE_POINT(point), position[: imp.CURVE_FRACTION_BITS])
    return _scaled(unit, word, turn, imp.CIRCLE_FRACTION_BITS)


def amplifier(unit: StageUnit) -> Pair:
    m, p, kept = unit.m, unit.p, imp.OCTAVE_BITS + imp.CURVE_FRACTION_BITS
    word = long_delay(m, unit.primitives, Cat(p.sample), AMPLIFIER_WAIT)
    squares = [unit.primitives.multiply(m, part, part) for part in p.sample]
    p.wait(MULTIPLY_CYCLES)
    p.step(power=Cat(Const(1, 1), (squares[0] + squares[1])[2:32], Const(0, 1)))
    p.let(octave=Const(0, 0))
    for shift in _SHIFTS:
        p.step(empty=~p.power[-shift:].any())
        needed = kept + shift  # later shifts bring no lower bit to the top
        shifted = Cat(Const(0, shift), p.power[:-shift])
        p.step(
            power=Mux(p.empty, shifted[-needed:], p.power[-needed:]), octave=Cat(~p.empty, p.octave)
        )
    own = unit.settings("amplifier")
    p.let(on=own.on)
    point = unit.bank("curves", Cat(p.power[imp.CURVE_FRACTION_BITS : kept], p.octave, own.curve))
    gain = unit.along_curve(point, p.power[: imp.CURVE_FRACTION_BITS])
    one = Const(1 << imp.AMPLIFIER_FRACTION_BITS, signed(_BITS)), Const(0, signed(_BITS))
    p.step(gain=tuple(Mux(p.on, *choices) for choices in zip(gain, one, strict=True)))
    return _scaled(unit, word, p.gain, imp.AMPLIFIER_FRACTION_BITS)


def _scaled(unit: StageUnit, word: Value, gain: Pair, shift: int) -> Pair:
    p = unit.p
    p.step(word=word, gain=gain)
    p.wait(PRODUCT_CYCLES, product=complex_product(unit.m, unit.primitives, p.gain, split(p.word)))
    p.step(scaled=tuple(rounded(part, shift) for part in p.product))
    return p.scaled[0], p.scaled[1]


@dataclass(frozen=True)
class StageDesign:
    build: Callable[[StageUnit], Pair]
    cycles: int
    saturates: bool = True


DESIGNS: Mapping[str, StageDesign] = {
    "quantizer": StageDesign(quantizer, 5, saturates=False),
    "iq": StageDesign(iq, MULTIPLY_CYCLES + 2),
    "phase_noise": StageDesign(phase_noise, PHASOR_WAIT + _SCALE_CYCLES),
    "amplifier": StageDesign(amplifier, AMPLIFIER_WAIT + _SCALE_CYCLES),
}
