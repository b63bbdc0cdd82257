"""The counter-based generator, the fading draws and white noise, as in `randomness`."""

from llvmlite import ir

from fadeforge.model.program import formats as fmt
from fadeforge.model.program import randomness
from fadeforge.model.twin.kernel import pairs
from fadeforge.model.twin.kernel.binding import Kernel, emitted
from fadeforge.model.twin.kernel.emit import (
    FLOAT32,
    INT16,
    INT32,
    INT64,
    Pointer,
    Value,
    Variable,
    vector_of,
)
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


def threefry(first: Value, second: Value, key: Value) -> tuple[Value, Value]:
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


def _key(kernel: Kernel, stream: Value, seed: str = "seed") -> Value:
    low, high = threefry(stream.to(INT32), (stream >> 32).to(INT32), kernel.number(seed))
    return _join(high, low)


def _words(kernel: Kernel, counter: Value, lanes: int) -> tuple[Value, Value]:
    """The two words of each of counter, counter + 1, ..."""
    ahead = kernel.vector(range(lanes))
    carry = ahead > (~counter & 0xFFFFFFFF).minimum(lanes)
    return threefry(ahead + counter, carry.to(INT32) + (counter >> 32), kernel.integer(0))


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


def _any_gaussian(kernel: Kernel, word: Value, other: Value) -> Value:
    tail = _join(word, other.rotate(16)) << 1
    zero_is_poison = tail.wrap(ir.IntType(1)(0))
    zeros = tail.call(f"llvm.ctlz.{tail.suffix}", zero_is_poison).minimum(63)
    kept = (tail << zeros << 1).shift_unsigned(64 - _KEPT_BITS).to(INT32)
    segment = (zeros.to(INT32) << randomness.SEGMENT_BITS) + (kept >> _FRACTION_BITS)
    quantiles = kernel.array("quantile_table").gather(segment)
    fall = (quantiles >> 16) * (kept & (1 << _FRACTION_BITS) - 1)
    magnitude = ((quantiles & 0xFFFF) - (fall >> _FRACTION_BITS)) >> 1
    return (word < 0).choose(-magnitude, magnitude)


def _place(word: Value) -> Value:
    """Right unless the tail is rare. A float's exponent and fraction are the segment's index."""
    tail = word & (1 << 31) - 1
    # A zero just below the kept bits stops the conversion's rounding from reaching them.
    truncated = tail & ~(tail >> _KEPT_BITS + 1)
    shift = _FLOAT_FRACTION_BITS - randomness.SEGMENT_BITS - _INDEX_SHIFT
    return truncated.to(FLOAT32).view(INT32) >> shift


def _quantiles(kernel: Kernel, places: Pointer) -> Value:
    """What `common_quantiles` holds for a vector of places."""
    if "avx512bw" in kernel.features:
        return _permuted_quantiles(kernel, places.load(kernel.lanes))
    # An index is quicker read from memory than taken out of a vector.
    indices = Pointer(places.address + _INDEX_SHIFT // 8, ir.IntType(8))
    table = kernel.array("common_quantiles")
    return vector_of([table[indices[4 * lane].to(INT64) & 0xFF] for lane in range(kernel.lanes)])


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


def _common_gaussian(kernel: Kernel, word: Value, places: Pointer) -> Value:
    quantiles = _quantiles(kernel, places)
    fraction = places.load(kernel.lanes) & (1 << 16) - (1 << 16 - _FRACTION_BITS)
    magnitude = ((quantiles >> 16) - pairs.high_products(quantiles, fraction)) >> 1
    return pairs.with_sign(kernel, magnitude, word)


@emitted
def start_with_noise(kernel: Kernel, output: Value, time: Value, stop: Value) -> None:
    """Set the tile's sums to an output's noise."""
    key, lanes = _key(kernel, kernel.array("noise_stream")[output], "noise_seed"), kernel.lanes
    sums, places = kernel.array("sums"), kernel.array("noise_places")
    mantissa = kernel.zeros(lanes) + kernel.array("noise_mantissa")[output]
    shift = (
        mantissa.like(kernel.array("noise_exponent")[output]) * fmt.EXPONENT_STEP + fmt.TAP_SHIFT
    )
    half = shift.like(1) << shift - 1
    # Each round waits for the last, so several vectors go through the rounds side by side.
    abreast = _VECTORS_ABREAST * lanes
    first = time & -abreast
    high = ((key + first) >> 32).to(INT32)
    with kernel.loop(first, stop, abreast) as now:
        low = kernel.vector(range(abreast)) + (key + now)
        for part, word in enumerate(threefry(low, high.repeat(abreast), kernel.integer(0))):
            (sums + part * TILE + (now & TILE - 1)).store(word)
            (places + part * TILE + (now & TILE - 1)).store(_place(word))
    # In the rare tile where the counter's high word changes, every value counts as rare.
    carries = high.differs((key + stop) >> 32)
    least = carries.choose(high.like((1 << 31) - 1), _LEAST_COMMON_PLACE)
    with kernel.loop(time & -lanes, stop, lanes) as now:
        both = [(now & TILE - 1) + part * TILE for part in range(2)]
        noise = [_common_gaussian(kernel, (sums + at).load(lanes), places + at) for at in both]
        real, imag = map(Variable, noise)
        rarest = (places + both[0]).load(lanes).minimum((places + both[1]).load(lanes))
        with kernel.when((rarest < least).any(), rarely=True):
            words = _words(kernel, key + now, lanes)
            real.value, imag.value = (_any_gaussian(kernel, *words[::way]) for way in (1, -1))
        for at, unit in zip(both, (real, imag), strict=True):
            scaled = pairs.dot(kernel, unit.value, mantissa) + half
            (sums + at).store(pairs.shift_right(kernel, scaled, shift))
