"""Arithmetic on *pairs*: 32-bit lanes with a 16-bit I below a 16-bit Q.

x86 has one instruction for each product here. Other processors get plain vector arithmetic, and
LLVM chooses theirs.
"""

from llvmlite import ir

from fadeforge.model.twin.kernel.emit import INT16, INT32, Code, Value, joined

# By pairs in a vector: the feature that is needed, and the instruction.
_DOT = {
    16: ("avx512bw", "llvm.x86.avx512.pmaddw.d.512"),
    8: ("avx2", "llvm.x86.avx2.pmadd.wd"),
    4: ("ssse3", "llvm.x86.sse2.pmadd.wd"),
}
_SCALE = {
    16: ("avx512bw", "llvm.x86.avx512.pmul.hr.sw.512"),
    8: ("avx2", "llvm.x86.avx2.pmul.hr.sw"),
    4: ("ssse3", "llvm.x86.ssse3.pmul.hr.sw.128"),
}
_SHIFT = {16: ("avx512bw", "llvm.x86.avx512.psrav.d.512"), 8: ("avx2", "llvm.x86.avx2.psrav.d.256")}
_SIGN = {8: ("avx2", "llvm.x86.avx2.psign.d"), 4: ("ssse3", "llvm.x86.ssse3.psign.d.128")}
SCALE_BITS = 15


def pack(real: Value, imag: Value) -> Value:
    return (real & 0xFFFF) | (imag << 16)


def dot(code: Code, first: Value, second: Value) -> Value:
    """I * I + Q * Q in each lane."""
    if first.lanes > code.lanes:
        parts = [range(n, n + code.lanes) for n in range(0, first.lanes, code.lanes)]
        return joined([dot(code, first.pick(lanes), second.pick(lanes)) for lanes in parts])
    feature, instruction = _DOT.get(first.lanes, ("", ""))
    halves = first.view(INT16), second.view(INT16)
    if feature in code.features:
        return halves[0].call(instruction, halves[1], returns=ir.VectorType(INT32, first.lanes))
    low, high = (
        halves[0].pick(lanes).to(INT32) * halves[1].pick(lanes).to(INT32)
        for lanes in (range(part, 2 * first.lanes, 2) for part in (0, 1))
    )
    return low + high


def scale(code: Code, halves: Value, fractions: Value) -> Value:
    """round_shift(halves * fractions, 15) on 16-bit lanes. The fractions are not negative."""
    feature, instruction = _SCALE.get(halves.lanes // 2, ("", ""))
    if feature in code.features:
        return halves.call(instruction, fractions)
    return (halves.to(INT32) * fractions.to(INT32)).round_shift(SCALE_BITS).to(INT16)


def shift_right(code: Code, values: Value, shifts: Value) -> Value:
    """Left to itself, LLVM takes one count for all lanes, which costs x86 a second operation."""
    feature, instruction = _SHIFT.get(values.lanes, ("", ""))
    return values.call(instruction, shifts) if feature in code.features else values >> shifts


def high_products(first: Value, second: Value) -> Value:
    """The top 16 bits of the product of each two halves, which are unsigned."""
    wide = [halves.view(INT16).to(INT32) & 0xFFFF for halves in (first, second)]
    return (wide[0] * wide[1]).shift_unsigned(16).to(INT16).view(INT32)


def with_sign(code: Code, magnitudes: Value, signs: Value) -> Value:
    """Negated where `signs` is negative. Where that is zero, the result is junk."""
    feature, instruction = _SIGN.get(signs.lanes, ("", ""))
    if feature in code.features:
        return magnitudes.call(instruction, signs)
    return (signs < 0).choose(-magnitudes, magnitudes)


def swap(values: Value) -> Value:
    return values.rotate(16)


def conjugate(code: Code, values: Value) -> Value:
    """A Q of -32768 stays as it is."""
    return (values.view(INT16) * code.vector([1, -1] * values.lanes, INT16)).view(INT32)


def multiply(code: Code, gains: Value, samples: Value) -> tuple[Value, Value]:
    """The exact complex product. No gain has a Q of -32768, so it can be negated."""
    return dot(code, conjugate(code, gains), samples), dot(code, swap(gains), samples)
