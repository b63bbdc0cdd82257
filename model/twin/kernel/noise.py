"""The counter-based generator, the fading draws and white noise, as in `randomness`."""

from llvmlite import ir

from fadeforge.model.program import formats as fmt
from fadeforge.model.program import randomness
from fadeforge.model.twin.kernel import pairs
from fadeforge.model.twin.kernel.binding import Kernel, emitted
from fadeforge.model.twin.kernel.emit import FLOAT32, INT16, INT32, INT64, Pointer, Value, Variable
from fadeforge.model.twin.state import (
    COMMON_EXPONENT,
    COMMON_OCTAVES,
    DRAWS,
    PADDED_FILTER,
    QUANTILE_OCTAVES,
    TILE,
)

_FRACTION_BITS = randomness.SEGMENT_FRACTION_BITS
_KEPT_BITS = randomness.SEGMENT_BITS + _FRACTION_BITS
_VECTORS_ABREAST = 4
_FLOAT_FRACTION_BITS = 23
_INDEX_SHIFT = 16  # a *place* has its segment's index in its third byte, and its fraction below
_LEAST_COMMON_PLACE = COMMON_EXPONENT << randomness.SEGMENT_BITS + _INDEX_SHIFT


def _threefry(first: Value, second: Value, key: Value) -> tuple[Value, Value]:
    words = [key.to(INT32), (key >> 32).to(INT32)]
    words.append(words[0] ^ words[1] ^ randomness.KEY_PARITY)
    for number in range(randomness.ROUNDS):
        if number % 4 == 0:
            turn = number // 4
            first, second = first + words[turn % 3], second + (words[(turn + 1) % 3] + turn)
        first = first + second
        second = second.rotate(randomness.ROTATIONS[number % 8]) ^ first
    return first, second


def _join(high: Value, low: Value) -> Value:
    return (high.to(INT64) << 32) | (low.to(INT64) & 0xFFFFFFFF)


def _key(kernel: Kernel, stream: Value) -> Value:
    low, high = _threefry(stream.to(INT32), (stream >> 32).to(INT32), kernel.number("seed"))
    return _join(high, low)


def _words(kernel: Kernel, counter: Value, lanes: int) -> tuple[Value, Value]:
    """The two words of each of counter, counter + 1, ..."""
    ahead = kernel.vector(range(lanes))
    carry = ahead > (~counter & 0xFFFFFFFF).minimum(lanes)
    return _threefry(ahead + counter, carry.to(INT32) + (counter >> 32), kernel.integer(0))


@emitted
def stream_key(kernel: Kernel, stream: Value) -> Value:
    return _key(kernel, stream)


@emitted
def draw(kernel: Kernel, counter: Value, points: Value) -> None:
    """Fill `draws` for this many outputs of a filter, two from each counter."""
    draws, table = kernel.array("draws"), kernel.array("draw_table")
    count, abreast = points + PADDED_FILTER, 2 * kernel.lanes
    with kernel.loop(0, count >> 1, abreast) as done:
        even, odd = _words(kernel, counter + done, abreast)
        for component in range(2):
            indices = pairs.pack(even >> 16 * component, odd >> 16 * component).view(INT16)
            (draws + component * DRAWS + done * 2).store(indices & (1 << fmt.DRAW_INDEX_BITS) - 1)
    with kernel.loop(0, count, 4) as first:
        for index in (part * DRAWS + n for part in range(2) for n in range(4)):
            draws[first + index] = table[draws[first + index]]


def _signed(magnitude: Value, word: Value) -> Value:
    return (word < 0).choose(-magnitude, magnitude)


def _any_gaussian(kernel: Kernel, word: Value, other: Value) -> Value:
    tail = _join(word, other.rotate(16)) << 1
    zero_is_poison = tail.wrap(ir.IntType(1)(0))
    zeros = tail.call(f"llvm.ctlz.{tail.suffix}", zero_is_poison).minimum(63)
    kept = (tail << zeros << 1).shift_unsigned(64 - _KEPT_BITS).to(INT32)
    segment = (zeros.to(INT32) << randomness.SEGMENT_BITS) + (kept >> _FRACTION_BITS)
    quantiles = kernel.array("quantile_table").gather(segment)
    fall = (quantiles >> 16) * (kept & (1 << _FRACTION_BITS) - 1)
    return _signed(((quantiles & 0xFFFF) - (fall >> _FRACTION_BITS)) >> 1, word)


def _place(word: Value) -> Value:
    """Right unless the tail is rare. A float's exponent and fraction are the segment's index."""
    tail = word & (1 << 31) - 1
    # A zero just below the kept bits stops the conversion's rounding from reaching them.
    truncated = tail & ~(tail >> _KEPT_BITS + 1)
    shift = _FLOAT_FRACTION_BITS - randomness.SEGMENT_BITS - _INDEX_SHIFT
    return truncated.to(FLOAT32).view(INT32) >> shift


def _look_up(kernel: Kernel, first: Value, count: int) -> None:
    """From `noise_places` to `noise_quantiles`. AVX-512 has a quicker way, for when they are used.

    One at a time, from memory to memory: that leaves the vector units to the generator.
    """
    places, quantiles = (kernel.array(name) + first for name in ("noise_places", "noise_quantiles"))
    for value in (part * TILE + n for n in range(count) for part in range(2)):
        index = Pointer((places + value).address + _INDEX_SHIFT // 8, ir.IntType(8))[0]
        quantiles[value] = kernel.array("common_quantiles")[index.to(INT64) & 0xFF]


def _permuted_quantiles(kernel: Kernel, place: Value) -> Value:
    """The table fits eight registers, and a permutation looks up in two of them at once."""
    first_used = COMMON_EXPONENT % QUANTILE_OCTAVES << randomness.SEGMENT_BITS
    table, segment = kernel.array("common_quantiles") + first_used, place >> _INDEX_SHIFT
    segment -= first_used
    permute, bit = "llvm.x86.avx512.vpermi2var.d.512", 32
    found = [
        (table + first).load(16).call(permute, segment, (table + first + 16).load(16))
        for first in range(0, COMMON_OCTAVES << randomness.SEGMENT_BITS, bit)
    ]
    while len(found) > 1:
        lower = (segment & bit).equals(0)
        found = [lower.choose(*found[n : n + 2]) for n in range(0, len(found), 2)]
        bit *= 2
    return found[0]


def _common_gaussian(kernel: Kernel, word: Value, place: Value, quantiles: Value) -> Value:
    """start - floor(fall * fraction / 2**10) is the ceiling of one dot product over 2**10."""
    whole = 1 << _FRACTION_BITS
    fraction = (place >> _INDEX_SHIFT - _FRACTION_BITS) & whole - 1
    total = pairs.dot(kernel, quantiles, fraction | whole << 16)
    return _signed((total + (whole - 1)) >> _FRACTION_BITS + 1, word)


@emitted
def start_with_noise(kernel: Kernel, output: Value, time: Value, stop: Value) -> None:
    """Set the tile's sums to an output's noise."""
    key, lanes = _key(kernel, kernel.array("noise_stream")[output]), kernel.lanes
    sums, places, found = map(kernel.array, ("sums", "noise_places", "noise_quantiles"))
    mantissa = kernel.zeros(lanes) + kernel.array("noise_mantissa")[output]
    shift = (
        mantissa.like(kernel.array("noise_exponent")[output]) * fmt.EXPONENT_STEP + fmt.TAP_SHIFT
    )
    half, permutes = shift.like(1) << shift - 1, "avx512bw" in kernel.features
    # Each round waits for the last, so several vectors go through the rounds side by side.
    abreast = _VECTORS_ABREAST * lanes
    with kernel.loop(time & -abreast, stop, abreast) as now:
        for part, word in enumerate(_words(kernel, key + now, abreast)):
            (sums + part * TILE + (now & TILE - 1)).store(word)
            (places + part * TILE + (now & TILE - 1)).store(_place(word))
    if not permutes:
        with kernel.loop(time & -lanes, stop, lanes) as now:
            _look_up(kernel, now & TILE - 1, lanes)
    with kernel.loop(time & -lanes, stop, lanes) as now:
        both = [(now & TILE - 1) + part * TILE for part in range(2)]
        words, own = ([(array + at).load(lanes) for at in both] for array in (sums, places))
        noise = []
        for at, word, place in zip(both, words, own, strict=True):
            quantiles = _permuted_quantiles(kernel, place) if permutes else (found + at).load(lanes)
            noise.append(Variable(_common_gaussian(kernel, word, place, quantiles)))
        with kernel.when((own[0].minimum(own[1]) < _LEAST_COMMON_PLACE).any(), rarely=True):
            noise[0].value = _any_gaussian(kernel, words[0], words[1])
            noise[1].value = _any_gaussian(kernel, words[1], words[0])
        for at, unit in zip(both, noise, strict=True):
            scaled = pairs.dot(kernel, unit.value, mantissa) + half
            (sums + at).store(pairs.shift_right(kernel, scaled, shift))
