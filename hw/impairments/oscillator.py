"""An oscillator's phase, one port a slot. The model is `phase_noise.phases`.

Each sample draws for the fast band, and for the one slow band, if any, that has a knot there. The
slow bands are one straight line: a knot bends its slope, and the slope moves its phase. A host
gives the line and the earlier draws at the first sample, so nothing needs to settle.
"""

from typing import Any

from amaranth.hdl import Array, Cat, Const, Module, Mux, Signal, Value

from fadeforge.hw.impairment_map import BAND_BITS, DRAW_WIDTH, HALVES, SLOW_TAPS
from fadeforge.hw.impairments.unit import StageUnit
from fadeforge.hw.pipeline import delayed, register, zero_unless
from fadeforge.hw.primitives import RAM_CYCLES, WritePort
from fadeforge.hw.random import THREEFRY_CYCLES, threefry
from fadeforge.model.program import formats
from fadeforge.model.program import impairments as imp
from fadeforge.model.program.phase_noise import DRAW_BITS, NONZERO_DRAWS

SLOW_HISTORY_BITS = DRAW_WIDTH * (SLOW_TAPS - 1)
_TREE_CYCLES = SLOW_TAPS.bit_length()  # adding the terms and a zero
_FILTER_CYCLES = 1 + _TREE_CYCLES + 2
ANGLE_CYCLES = 3 + THREEFRY_CYCLES + 2 + _FILTER_CYCLES + 5
_SLOW_BANDS = range(1, imp.BANDS)


def angle(unit: StageUnit) -> Value:
    """The top ANGLE_BITS of the phase, ANGLE_CYCLES later."""
    m, p, began = unit.m, unit.p, unit.p.cycle
    words = threefry(m, _count(unit))
    drawn = p.cycle + THREEFRY_CYCLES
    _find_band(unit)
    p.wait(drawn - 1 - p.cycle)
    p.let(row=Cat(p.band, delayed(m, unit.early_slot(), RAM_CYCLES, "slot")))
    # The coefficients are needed a cycle after the draws.
    slow_taps = [unit.bank(f"slow_{half}", register(m, p.row, "row")) for half in HALVES]
    history = _slow_history(unit, words)

    fast = unit.settings("fast")
    p.let(fast_exponent=fast.exponent)
    width = DRAW_WIDTH * imp.FILTER_TAPS
    window = unit.kept(width, lambda old: Cat(p.fast_draw, Mux(p.first, fast.draws, old)))
    p.wait(1, slow_window=history, fast_window=window)

    fast_taps = [unit.settings(f"fast_{half}") for half in HALVES]
    totals = _filtered(m, p.slow_window, slow_taps), _filtered(m, p.fast_window, fast_taps)
    p.wait(1 + _TREE_CYCLES)
    bend, fast_phase = map(_scaled, (m, m), totals, (p.slow_exponent, p.fast_exponent))
    p.wait(2, bend=bend, fast_phase=fast_phase)

    line, bits = unit.settings("line"), formats.PHASE_BITS
    p.let(first_phase=line.phase)
    p.step(bend=Mux(p.first, line.slope, p.bend))
    p.wait(1, slope=unit.kept(bits, lambda slope: slope + p.bend))
    p.step(slope=Mux(p.first, p.first_phase, p.slope))
    p.wait(1, phase=unit.kept(bits, lambda phase: phase + p.slope))
    p.step(angle=(p.phase + p.fast_phase)[bits - imp.ANGLE_BITS : bits])
    assert p.cycle - began == ANGLE_CYCLES
    return p.angle


def _count(unit: StageUnit) -> Value:
    """The generator's counter. Names `first`, the run's first sample, and `young`."""
    m, p = unit.m, unit.p
    p.step(key=unit.settings("key").key)
    time, passed = Signal(formats.TIME_BITS), Signal(imp.BANDS)
    with m.If(p.valid & p.last):
        m.d.sync += time.eq(time + 1)
    # A band has one knot in every 4**band samples, so its first is the one before that time.
    old = passed | Cat(time[imp.BAND_STEP * band] for band in range(imp.BANDS))
    m.d.sync += passed.eq(old)
    p.step(
        low=p.key[:32] + time[:32], high=(p.key[32:] + time[32:])[:32], young=~old, first=~old[0]
    )
    p.step(counter=Cat(p.low[:32], (p.high + p.low[32])[:32]))
    return p.counter


def _find_band(unit: StageUnit) -> None:
    """Names `band`, the slow one with a knot or else 0, and `new`: this is its first knot."""
    p = unit.p
    ends = (imp.BAND_STEP * band for band in _SLOW_BANDS)
    p.step(knots=Cat(p.counter[:bits] == 1 << bits - 1 for bits in ends))
    digits = (
        Cat(p.knots[band - 1] for band in _SLOW_BANDS if band >> bit & 1).any()
        for bit in range(BAND_BITS)
    )
    p.step(band=Cat(digits), new=(p.knots & p.young[1:]).any())


def _slow_history(unit: StageUnit, words: tuple[Value, Value]) -> Value:
    """From a cycle before `words`, go on to their draws. Gives the slow band's, a cycle later.

    A band's knots are four samples or more apart, which is time enough to write its draws back.
    """
    m, p = unit.m, unit.p
    window = Signal(DRAW_WIDTH * SLOW_TAPS, reset_less=True)
    row, valid = (delayed(m, value, RAM_CYCLES + 1, "stored") for value in (p.row, p.valid))
    rows, write = unit.side.slots << BAND_BITS, WritePort(valid, row, window[:SLOW_HISTORY_BITS])
    stored, loaded = unit.primitives.ram(m, rows, write, p.row), unit.bank("slow", p.row)
    p.wait(1)
    fast, slow = (_draw(word) for word in words)
    p.step(fast_draw=fast, slow_draw=slow)
    p.let(slow_exponent=loaded.exponent)
    m.d.sync += window.eq(Cat(p.slow_draw, Mux(p.new, loaded.draws, stored)))
    return window


def _draw(word: Value) -> Value:
    nonzero = word[:DRAW_BITS] < NONZERO_DRAWS
    return Cat(nonzero, nonzero & word[DRAW_BITS])


def _filtered(m: Module, draws: Value, halves: list[Any]) -> Value:
    """The sum of each coefficient times its draw, 1 + _TREE_CYCLES later.

    A negative term is a coefficient's complement, and the carry into one of the tree's adders.
    """
    coefficients = [half[name] for half in halves for name in half.shape().members]
    nonzero, negative = draws[::DRAW_WIDTH], draws[1::DRAW_WIDTH]
    terms = [
        register(m, zero_unless(nonzero[n], Mux(negative[n], ~tap, tap)), "term")
        for n, tap in enumerate(coefficients)
    ]
    terms, carries = [*terms, Const(0, 1).as_signed()], list(register(m, negative, "carries"))
    for _ in range(_TREE_CYCLES):
        sums = [
            (Cat(Const(1, 1), a).as_signed() + Cat(carries.pop(), b).as_signed()).shift_right(1)
            for a, b in zip(terms[::2], terms[1::2], strict=False)
        ]
        terms = [register(m, term, "sum") for term in (*sums, *terms[2 * len(sums) :])]
        carries = [register(m, carry, "carry") for carry in carries]
    return terms[0]


def _scaled(m: Module, total: Value, exponent: Value) -> Value:
    """total * 2**(4 * exponent) as a fraction of a turn, two cycles later."""
    step, bits = formats.EXPONENT_STEP, formats.PHASE_BITS
    fine = register(
        m, Value.cast(Array(total.shift_left(step * n) for n in range(4))[exponent[:2]]), "fine"
    )
    coarse = register(m, exponent[2:], "coarse")
    chosen = Mux(
        coarse[1], fine.shift_left(8 * step), Mux(coarse[0], fine.shift_left(4 * step), fine)
    )
    return register(m, chosen[:bits], "scaled")
