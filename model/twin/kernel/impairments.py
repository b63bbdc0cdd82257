"""A port's impairments, as `golden.impair` defines them: an entry of its own, a tile at a time.

Each product is cut to 32 bits, which it fits, so that LLVM keeps these loops in vectors.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.cpython.unsafe.numbers import leading_zeros
from numba.extending import intrinsic

from fadeforge.model.program import formats as fmt
from fadeforge.model.program import impairments as imp
from fadeforge.model.program.phase_noise import DRAW_BITS, NONZERO_DRAWS
from fadeforge.model.twin.kernel import pass_fields as at
from fadeforge.model.twin.kernel.binding import OPTIONS
from fadeforge.model.twin.kernel.emit import INT32, Value
from fadeforge.model.twin.kernel.noise import threefry

Pointer = Any  # to index, with no bounds

_TILE, _TAPS, _WORD_BYTES = 1024, imp.FILTER_TAPS, 4
_LOWEST, _HIGHEST = -fmt.FULL_SCALE, fmt.FULL_SCALE - 1
_ANGLE_SHIFT = np.uint64(fmt.PHASE_BITS - imp.ANGLE_BITS)
_int32 = np.int32
_compiled: Callable[[Any], Any] = numba.njit(forceinline=True, **OPTIONS)


@intrinsic
def _pointer(_: Any, address: Any, element: Any) -> Any:
    kind = types.CPointer(element.instance_type)

    def lower(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(kind))

    return kind(types.int64, element), lower


@intrinsic
def _scratch(_: Any, element: Any) -> Any:
    """Room on the stack for a tile and a filter's history, so that threads share nothing."""

    def lower(context: Any, builder: Any, *_: Any) -> Any:
        kind = context.get_value_type(element.instance_type)
        return cgutils.alloca_once(builder, kind, size=_TILE + 2 * _TAPS)

    return types.CPointer(element.instance_type)(element), lower


@_compiled
def _read(call: Pointer, scale: Any, done: int, count: int, real: Pointer, imag: Pointer) -> None:
    stride = call[at.SOURCE + at.STRIDE]
    address = call[at.SOURCE + at.ADDRESS] + done * stride
    if not call[at.SOURCE + at.IS_FLOAT]:
        words = _pointer(address, _int32)
        if stride != _WORD_BYTES:
            words = _scratch(_int32)
            for n in range(count):
                words[n] = _pointer(address + n * stride, _int32)[0]
        for n in range(count):
            real[n], imag[n] = np.int16(words[n]), words[n] >> 16
        return
    for n in range(count):
        pair = _pointer(address + n * stride, np.float32)
        i, q = np.rint(pair[0] * scale), np.rint(pair[1] * scale)
        if not (abs(i) <= _HIGHEST and abs(q) <= _HIGHEST):
            if not (np.isfinite(pair[0]) and np.isfinite(pair[1])):
                call[at.INVALID_INPUTS] += 1
            i, q = np.float32(0) if np.isnan(i) else i, np.float32(0) if np.isnan(q) else q
            lowest, highest = np.float32(_LOWEST), np.float32(_HIGHEST)
            if min(i, q) < lowest or max(i, q) > highest:
                call[at.CLIPPED_INPUTS] += 1
            i, q = min(max(i, lowest), highest), min(max(q, lowest), highest)
        real[n], imag[n] = _int32(i), _int32(q)


@_compiled
def _write(call: Pointer, scale: Any, done: int, count: int, real: Pointer, imag: Pointer) -> None:
    stride = call[at.TARGET + at.STRIDE]
    address = call[at.TARGET + at.ADDRESS] + done * stride
    if call[at.TARGET + at.IS_FLOAT]:
        for n in range(count):
            floats = _pointer(address + n * stride, np.float32)
            floats[0], floats[1] = np.float32(real[n]) * scale, np.float32(imag[n]) * scale
    elif stride == _WORD_BYTES:
        words = _pointer(address, _int32)
        for n in range(count):
            words[n] = real[n] & 0xFFFF | imag[n] << 16
    else:
        for n in range(count):
            _pointer(address + n * stride, _int32)[0] = real[n] & 0xFFFF | imag[n] << 16


@_compiled
def _rounded(value: Any, shift: int) -> Any:
    return _int32(_int32(value + (1 << shift - 1)) >> shift)


@_compiled
def _saturate(count: int, real: Pointer, imag: Pointer) -> Any:
    clipped = _int32(0)
    for n in range(count):
        i = min(max(real[n], _int32(_LOWEST)), _int32(_HIGHEST))
        q = min(max(imag[n], _int32(_LOWEST)), _int32(_HIGHEST))
        clipped = _int32(clipped + ((i != real[n]) | (q != imag[n])))
        real[n], imag[n] = i, q
    return clipped


@_compiled
def _quantize(settings: Pointer, count: int, part: Pointer) -> None:
    step, limit = _int32(1 << settings[at.SHIFT]), _int32(settings[at.LIMIT])
    below_half, odd = _int32(step - 1 >> 1), _int32(step & ~1)
    for n in range(count):
        rounded = _int32(part[n] + below_half + (part[n] & odd != 0) & -step)
        part[n] = min(max(rounded, _int32(-limit)), _int32(limit - step))


@_compiled
def _unbalance(settings: Pointer, count: int, real: Pointer, imag: Pointer) -> None:
    a, b, c, d = (
        settings[at.MATRIX],
        settings[at.MATRIX + 1],
        settings[at.MATRIX + 2],
        settings[at.MATRIX + 3],
    )
    offset_i, offset_q = settings[at.OFFSET], settings[at.OFFSET + 1]
    for n in range(count):
        i, q = real[n], imag[n]
        real[n] = i + _rounded(a * i + b * q, imp.IQ_FRACTION_BITS) + offset_i
        imag[n] = q + _rounded(c * i + d * q, imp.IQ_FRACTION_BITS) + offset_q


@intrinsic
def _draw(_: Any, counter: Any, use_second: Any) -> Any:
    """Emitted, so that the generator's rounds are unrolled and stay in 32 bits."""

    def lower(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        counter, use_second = (Value(builder, raw) for raw in arguments)
        first, second = threefry(counter.to(INT32), (counter >> 32).to(INT32), counter.like(0))
        word = use_second.choose(second, first)
        sign = word.like(1) - (word >> DRAW_BITS - 1 & 2)
        return ((word & (1 << DRAW_BITS) - 1) < NONZERO_DRAWS).choose(sign, 0).raw

    return types.int32(types.int64, types.boolean), lower


@_compiled
def _band_points(settings: Pointer, band: int, knot: int, count: int, points: Pointer) -> None:
    """From the knot before the one at the counter `knot`."""
    draws, shift = _scratch(_int32), imp.BAND_STEP * band
    for n in range(count + _TAPS - 1):
        draws[n] = _draw(knot + (n - _TAPS << shift), band > 0)
    for n in range(count):
        points[n] = 0
    for tap in range(0, _TAPS, 2):
        place, lag = at.FILTERS + band * _TAPS + tap, _TAPS - 1 - tap
        newer, older = _int32(settings[place]), _int32(settings[place + 1])
        for n in range(count):
            points[n] += newer * draws[n + lag] + older * draws[n + lag - 1]


@_compiled
def _angles(settings: Pointer, counter: int, count: int, angles: Pointer) -> None:
    """The slow bands are one line, whose slope changes by a second difference at each knot."""
    points, bends = _scratch(_int32), _scratch(np.int64)
    for n in range(count):
        bends[n] = 0
    phase = slope = scale = 0
    for band in range(settings[at.BAND_COUNT] - 1, -1, -1):
        shift, scale = imp.BAND_STEP * band, fmt.EXPONENT_STEP * settings[at.EXPONENTS + band]
        spacing = 1 << shift
        elapsed = (counter - (spacing >> 1)) & spacing - 1
        knots = (elapsed + count - 1 >> shift) + 1
        _band_points(settings, band, counter - elapsed, knots + 1, points)
        if band:
            rise = points[1] - points[0]
            phase += points[0] * spacing + rise * elapsed << scale
            slope += rise << scale
            for knot in range(1, knots):
                bend = points[knot + 1] - 2 * points[knot] + points[knot - 1]
                bends[(knot << shift) - elapsed] = bend << scale
    for n in range(count):  # the one loop that cannot be in vectors, so it does no more
        slope += bends[n]
        phase += slope
        bends[n] = phase
    for n in range(count):
        angle = np.uint64(bends[n] + (points[n + 1] << scale)) >> _ANGLE_SHIFT
        angles[n] = _int32(angle) & (1 << imp.ANGLE_BITS) - 1


@_compiled
def _power_positions(count: int, real: Pointer, imag: Pointer, positions: Pointer) -> None:
    kept = imp.OCTAVE_BITS + imp.CURVE_FRACTION_BITS
    for n in range(count):
        power = real[n] * real[n] + imag[n] * imag[n] >> 1 | 1
        octave = 63 - leading_zeros(power)
        positions[n] = (octave - 1 << kept) + (power << kept >> octave)


@_compiled
def _scale(
    address: int, shift: int, positions: Pointer, count: int, real: Pointer, imag: Pointer
) -> None:
    """Multiply by the curve at `address`, whose points are each an int64: I below Q."""
    curve, bits = _pointer(address, np.int64), imp.CURVE_FRACTION_BITS
    starts, ends = _scratch(np.int64), _scratch(np.int64)
    for n in range(count):  # apart, so that the arithmetic is in vectors
        starts[n], ends[n] = curve[positions[n] >> bits], curve[(positions[n] >> bits) + 1]
    for n in range(count):
        fraction = _int32(positions[n] & (1 << bits) - 1)
        a, b = _int32(starts[n]), _int32(starts[n] >> 32)
        a = _int32(a + _rounded((_int32(ends[n]) - a) * fraction, bits))
        b = _int32(b + _rounded((_int32(ends[n] >> 32) - b) * fraction, bits))
        i, q = real[n], imag[n]
        real[n], imag[n] = _rounded(a * i - b * q, shift), _rounded(a * q + b * i, shift)


def impair(address: int, time: int, samples: int) -> None:
    """Run so many samples from `time`, for the call whose fields are at this address."""
    call = _pointer(address, np.int64)
    settings = _pointer(call[at.SETTINGS], np.int64)
    scales = _pointer(call[at.SETTINGS] + 8 * at.SCALES, np.float32)
    real, imag, positions = _scratch(_int32), _scratch(_int32), _scratch(_int32)
    for done in range(0, samples, _TILE):
        count, place = min(_TILE, samples - done), at.ORDER
        _read(call, scales[0], done, count, real, imag)
        while settings[place] != at.END:
            stage = settings[place]
            if stage == at.QUANTIZER:
                _quantize(settings, count, real)
                _quantize(settings, count, imag)
            elif stage == at.IQ:
                _unbalance(settings, count, real, imag)
            elif stage == at.PHASE_NOISE:
                _angles(settings, settings[at.KEY] + time + done, count, positions)
                _scale(settings[at.CIRCLE], imp.CIRCLE_FRACTION_BITS, positions, count, real, imag)
            else:
                _power_positions(count, real, imag, positions)
                shift = imp.AMPLIFIER_FRACTION_BITS
                _scale(settings[at.CURVE], shift, positions, count, real, imag)
            call[at.CLIPPED_STAGES] += _saturate(count, real, imag)
            place += 1
        _write(call, scales[1], done, count, real, imag)
