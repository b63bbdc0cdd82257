"""The tap loop, where nearly all of the time goes: ten instructions for a vector of samples.

The gain is start + round(rise * elapsed / 2**spacing), one rounding multiply on 16-bit lanes.
Its complex product with a sample is two dot products of pairs, as a delay line holds both (I, -Q)
and (Q, I). The sums stay in registers while every tap of a run is added to them.
"""

from collections.abc import Callable
from typing import NamedTuple

from fadeforge.model.twin.kernel import pairs
from fadeforge.model.twin.kernel.binding import Kernel, emitted
from fadeforge.model.twin.kernel.emit import INT16, INT32, INT64, Pointer, Value, Variable
from fadeforge.model.twin.kernel.ports import conjugates_of, port_place
from fadeforge.model.twin.state import CACHE_LINE, TILE

_VECTORS = 4  # in a block, so that a tap's constants are fetched once for them all
_FLOATS_A_CACHE_LINE = CACHE_LINE // 8
_WIDE_LIMIT = 1 << 30  # far beyond full scale, and clear of overflow in the last rounding
_FRACTION_MASK = (1 << pairs.SCALE_BITS) - 1


class _Shape(NamedTuple):
    """One form of the tap loop."""

    vectors: int  # in a block
    close_spacing: (
        int | None
    )  # of knots that are closer than a vector; else a block is in a segment
    usual: bool  # if not, the code also copes with a steep rise and a conjugate that overflowed


def _lost_rise(start: Value, rise: Value) -> Value:
    """What a rise lost by wrapping to 16 bits, in units of 2**15: -2, 0 or 2."""
    wrapped = (start + rise < start) ^ (rise < 0)
    return wrapped.choose((rise < 0).choose(rise.like(2), -2), 0)


def _fetch_ahead(kernel: Kernel, output: Value, block: int) -> Callable[[Value], None]:
    """While the taps keep the processor busy, memory can bring what the ports need next."""
    inputs = kernel.number("inputs")
    streams = [(port_place(kernel, inputs + output), 0)]
    streams += [(port_place(kernel, output.minimum(inputs - 1)), TILE)]

    def fetch(now: Value) -> None:
        for (address, stride), ahead in streams:
            place = address + stride * (now + ahead)
            for _ in range(0, block, _FLOATS_A_CACHE_LINE):
                Pointer(place, INT32).prefetch()
                place += stride * _FLOATS_A_CACHE_LINE

    return fetch


def _gain_from_segments(
    kernel: Kernel, segment: Value, fraction: Value, spacing: int | None, usual: bool
) -> list[Value]:
    """A vector of samples' gains as pairs, and the shift and the half that round their products.

    With a `spacing`, the vector spans several segments from `segment` on. With None it is in one.
    """

    def field(name: str) -> Value:
        first = kernel.array(f"segment_{name}") + segment
        if spacing is None:
            return first[0].repeat(kernel.lanes)
        return first.load(kernel.lanes >> spacing).pick([n >> spacing for n in range(kernel.lanes)])

    start, shift = field("start"), field("shift")
    half = field("half") if spacing is None else (shift.like(1) << shift) >> 1
    if spacing == 0:
        return [start, shift, half]
    start, rise = start.view(INT16), field("rise").view(INT16)
    gain = start + pairs.scale(kernel, rise, fraction)
    if not usual:
        gain += _lost_rise(start, rise) * fraction
    return [gain.view(INT32), shift, half]


def _add_blocks(
    kernel: Kernel,
    output: Value,
    run: Value,
    times: tuple[Value, Value],
    keep: Value,
    shape: _Shape,
) -> None:
    """Samples of a block that are outside `times` are junk."""
    lanes, (vectors, close_spacing, usual) = kernel.lanes, shape
    block, spacing = lanes * vectors, kernel.array("run_spacing")[run]
    if close_spacing is not None:
        spacing = kernel.integer(close_spacing)
    first_slot, stop_slot = kernel.array("run_slot")[run], kernel.array("run_slot")[run + 1]
    span_start, first_segment = kernel.number("span_start"), kernel.array("run_segment")[run]
    knots = (kernel.number("span_stop") - span_start) >> spacing
    unit = kernel.integer(1 << pairs.SCALE_BITS) >> spacing  # one sample, as a part of a segment
    ahead = kernel.vector([half // 2 for half in range(2 * lanes)], INT16)
    offsets = [((ahead + n * lanes) * unit) & _FRACTION_MASK for n in range(vectors)]
    fetch_ahead = _fetch_ahead(kernel, output, block)
    with kernel.loop(times[0] & -block, times[1], block) as now:
        if usual and close_spacing is None:
            fetch_ahead(now)
        elapsed = (now * unit) & _FRACTION_MASK if close_spacing is None else 0
        fractions = [offset + elapsed for offset in offsets]
        places = [
            kernel.array("sums") + (now & TILE - 1) + (component * TILE + n * lanes)
            for n in range(vectors)
            for component in range(2)
        ]
        sums = [Variable(kernel.zeros(lanes)) for _ in places]
        with kernel.when(keep.differs(0)):
            for place, total in zip(places, sums, strict=True):
                total.value = place.load(lanes)
        segment = Variable(first_segment + ((now - span_start) >> spacing))
        line = kernel.array("lines") + (now & TILE - 1)
        with kernel.loop(first_slot, stop_slot) as slot:
            samples = line + kernel.array("line_offset")[slot]
            for n, fraction in enumerate(fractions):
                own = segment.value + (0 if close_spacing is None else n * lanes >> close_spacing)
                gain, shift, half = _gain_from_segments(kernel, own, fraction, close_spacing, usual)
                swapped = (samples + n * lanes).load(lanes)
                if usual:
                    conjugate = (conjugates_of(kernel, samples) + n * lanes).load(lanes)
                    parts = [pairs.dot(kernel, gain, x) for x in (conjugate, swapped)]
                else:
                    parts = [*pairs.multiply(kernel, gain, pairs.swap(swapped))]
                for total, part in zip(sums[2 * n : 2 * n + 2], parts, strict=True):
                    total.value += pairs.shift_right(kernel, part + half, shift)
            segment.value += knots
        for place, total in zip(places, sums, strict=True):
            place.store(total.value)


@emitted
def add_run(
    kernel: Kernel, output: Value, run: Value, time: Value, stop: Value, keep: Value
) -> None:
    """Add a run's taps to the tile's sums, or with keep = 0 replace them."""
    spacing, vector_bits = kernel.array("run_spacing")[run], kernel.lanes.bit_length() - 1
    usual = kernel.array("run_steep")[run].equals(0) & (time >= kernel.number("conjugates_from"))
    shapes = [_Shape(_VECTORS, None, True), _Shape(1, None, True), _Shape(1, None, False)]
    for close in range(vector_bits):
        shapes += [_Shape(2 if close else _VECTORS, close, True), _Shape(1, close, False)]
    remaining = spacing >= 0
    for shape in shapes:
        if shape.close_spacing is None:
            fits = remaining & (kernel.integer(1) << spacing >= kernel.lanes * shape.vectors)
        else:
            fits = remaining & spacing.equals(shape.close_spacing)
        fits = fits & usual if shape.usual else fits
        with kernel.when(fits):
            _add_blocks(kernel, output, run, (time, stop), keep, shape)
        remaining &= ~fits


@emitted
def clear_sums(kernel: Kernel) -> None:
    with kernel.loop(0, 2 * TILE, kernel.lanes) as first:
        (kernel.array("sums") + first).store(kernel.zeros(kernel.lanes))


@emitted
def spill_sums(kernel: Kernel, keep: Value) -> None:
    """Add the sums to the 64-bit sums, or with keep = 0 replace those. Leave the total in both.

    The 32-bit copy is limited, which changes no output: it saturates either way.
    """
    with kernel.loop(0, 2 * TILE, kernel.lanes) as first:
        narrow, wide = kernel.array("sums") + first, kernel.array("wide_sums") + first
        total = (wide.load(kernel.lanes) & -keep) + narrow.load(kernel.lanes).to(INT64)
        wide.store(total)
        narrow.store(total.clip(-_WIDE_LIMIT, _WIDE_LIMIT).to(INT32))
