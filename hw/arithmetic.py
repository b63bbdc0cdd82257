"""The golden model's few operations, as pipeline stages. A complex value is a pair (I, Q)."""

from typing import Any

from amaranth.hdl import Array, Cat, Const, Module, Mux, Signal, Value, signed

from fadeforge.hw.pipeline import Pipeline, register
from fadeforge.hw.primitives import MULTIPLY_CYCLES, Primitives
from fadeforge.model.program import formats

Pair = tuple[Any, Any]

PRODUCT_BITS = 2 * formats.SAMPLE_BITS  # no mantissa is -32768, so a complex product fits
PRODUCT_CYCLES = MULTIPLY_CYCLES + 1
CLAMP_CYCLES = 2


def cut(value: Value, bits: int) -> Value:
    """A signed value that is known to fit fewer bits."""
    return value[:bits].as_signed() if len(value) > bits else value


def split(word: Value) -> Pair:
    half = len(word) // 2
    return word[:half].as_signed(), word[half:].as_signed()


def words_of(value: Value, bits: int) -> list[Value]:
    """From the low end."""
    return [value[low : low + bits] for low in range(0, len(value), bits)]


def complex_product(m: Module, primitives: Primitives, gain: Pair, sample: Pair) -> Pair:
    """gain * sample, unrounded, PRODUCT_CYCLES later."""
    (a, b), (c, d) = gain, sample
    if primitives.pre_add:
        common = primitives.multiply(m, a, c + d)
        real = common - primitives.multiply(m, a + b, d)
        imag = common + primitives.multiply(m, b - a, c)
    else:
        real = primitives.multiply(m, a, c) - primitives.multiply(m, b, d)
        imag = primitives.multiply(m, a, d) + primitives.multiply(m, b, c)
    return register(m, cut(real, PRODUCT_BITS), "real"), register(
        m, cut(imag, PRODUCT_BITS), "imag"
    )


def product_in_logic(m: Module, a: Value, b: Value) -> tuple[Value, int]:
    """(a * b, its latency), both signed: a row for each bit of b, and a tree of adders."""
    rows = [(a.as_unsigned() & bit.replicate(len(a))).as_signed() for bit in b]
    shift, cycles = 1, 0
    while len(rows) > 1:
        sums = []
        for at in range(0, len(rows) - 1, 2):
            low, high = rows[at].shift_right(shift), rows[at + 1]
            is_sign = not cycles and at + 2 == len(rows)  # b's top bit counts negatively
            sums.append(Cat(rows[at][:shift], low - high if is_sign else low + high).as_signed())
        rows = [register(m, row, "partial") for row in sums + rows[2 * len(sums) :]]
        shift, cycles = 2 * shift, cycles + 1
    assert len(b) % 2 == 0  # or else the top bit would have had no pair
    return cut(rows[0], len(a) + len(b)), cycles


def in_halves(value: Value, shift: int, steps: Value) -> Value:
    """value >> (shift + 4 * steps), keeping the bit below the result for `add_rounded`."""
    doubled = Cat(Const(0, 1), value).as_signed()
    first, second = (doubled.shift_right(shift + formats.EXPONENT_STEP * n) for n in (0, 1))
    fine = Mux(steps[0], second, first)
    return Mux(steps[1], fine.shift_right(2 * formats.EXPONENT_STEP), fine)


def add_rounded(total: Any, halves: Value) -> Value:
    """total + halves / 2, with a half rounded up: it is the adder's carry in."""
    return (Cat(Const(1, 1), total).as_signed() + halves).shift_right(1)


def rounded(value: Value, shift: int) -> Value:
    return (value.shift_right(shift - 1) + 1).shift_right(1)


def clamp(m: Module, value: Value, limit: int) -> tuple[Value, Value]:
    """(the value within -limit to limit - 1, whether it was not), CLAMP_CYCLES later."""
    zeros = (limit & -limit).bit_length() - 1
    shape = signed((limit - 1).bit_length() + 1)
    top, bound = value.shift_right(zeros), limit >> zeros
    p = Pipeline(m, value=cut(value, shape.width), negative=value[-1])
    p.step(outside=top.any() & ~top.all() if bound == 1 else (top >= bound) | (top < -bound))
    edge = Mux(p.negative, Const(-limit, shape), Const(limit - 1, shape))
    p.step(value=Mux(p.outside, edge, p.value))
    return p.value, p.outside


def running_sum(m: Module, term: Value, ends: Value, bits: int, *, halves: bool = False) -> Value:
    """The sum of the terms since the last one with `ends`, this cycle's included."""
    earlier = Signal(signed(bits), reset_less=True)
    total = cut(add_rounded(earlier, term) if halves else earlier + term, bits)
    m.d.sync += earlier.eq(Mux(ends, 0, total))
    return total


def staged_sum(m: Module, term: Value, ends: Value, bits: int, *, halves: bool = False) -> Value:
    """`running_sum` a cycle later, for wide sums: the upper half adds a cycle after the lower."""
    width, up, term = bits // 2, term[0] if halves else 0, term.shift_right(int(halves))
    earlier = Signal(width, reset_less=True)
    low = (Cat(Const(1, 1), earlier) + Cat(Value.cast(up), term[:width]))[1:]
    m.d.sync += earlier.eq(Mux(ends, 0, low[:width]))
    low, upper, ends = register(m, (low, term.shift_right(width), ends), "staged")
    high = running_sum(m, Cat(low[width], upper).as_signed(), ends, bits - width, halves=True)
    return Cat(low[:width], high).as_signed()


def select(m: Module, values: list[Any], index: Value) -> tuple[Value, int]:
    """(values[index], its latency): a tree of registered four-way choices."""
    cycles = 0
    while len(values) > 1:
        groups = (values[at : at + 4] for at in range(0, len(values), 4))
        values = [register(m, Value.cast(Array(group)[index[:2]]), "chosen") for group in groups]
        index, cycles = register(m, index[2:], "index"), cycles + 1
    return values[0], cycles


def event_counter(m: Module, events: Value) -> Value:
    """A count that stops at 2**31."""
    count = Signal(32)
    with m.If(~count[-1] & events.any()):  # as an enable, a lone event passes no carry chain
        m.d.sync += count.eq(count + (events if len(events) > 1 else 1))
    return count


def up_down(m: Module, most: int, up: Value, down: Value) -> Value:
    """A count from 0 to `most`: the cycles with `up`, less those with `down`."""
    count = Signal(range(most + 1))
    m.d.sync += count.eq(count + Cat(up ^ down, (down & ~up).replicate(len(count))))
    return count
