"""From processes to each tap's segments and each output's runs, a vector of knots at a time.

This is `golden.knots` and `golden.segments`.
"""

from functools import reduce

from llvmlite import ir

from fadeforge.model.program import formats as fmt
from fadeforge.model.twin.kernel import pairs
from fadeforge.model.twin.kernel.binding import Header, Kernel, emitted, scalar
from fadeforge.model.twin.kernel.emit import INT32, INT64, Pointer, Value, Variable
from fadeforge.model.twin.state import CLIPPED_GAINS, KNOT_ROW, SPAN_KNOTS, WEIGHT_FIELDS

# Both components of a gain meet a full-scale sample: from a knot's units to the sum's.
_LOAD_SHIFT = fmt.SAMPLE_BITS + fmt.SUM_FRACTION_BITS - fmt.KNOT_FRACTION_BITS
_COARSEST_STEP = 1 << (fmt.EXPONENT_STEP * fmt.MAX_EXPONENT)
# What taps may add to a 32-bit sum. The rest is for the loudest noise, and for rounding.
_CAPACITY = (1 << 31) - (1 << (2 * (fmt.SAMPLE_BITS - 1) - fmt.TAP_SHIFT))
_HELD = 2 * fmt.KNOT_LIMIT  # within 32 bits, and still counted as beyond the limit
_LONGEST_RUN = 24  # taps: their segments and delay lines stay in the first cache through a tile
_WEIGHT = len(WEIGHT_FIELDS)
_CONJUGATE, _SWAPPED, _HALF, _SHIFT = range(_WEIGHT)


@scalar
def _prepare_weights(state: Header) -> None:
    """Fill `weights` and `mix_bound` from the mix table."""
    for tap in range(state.first_slot[state.outputs]):
        most = 0
        for entry in range(state.first_entry[tap], state.first_entry[tap + 1]):
            real, imag = state.mix_real[entry], state.mix_imag[entry]
            shift, at = state.mix_exponent[entry] * fmt.EXPONENT_STEP, entry * _WEIGHT
            state.weights[at + _CONJUGATE] = real & 0xFFFF | -imag << 16
            state.weights[at + _SWAPPED] = imag & 0xFFFF | real << 16
            state.weights[at + _HALF], state.weights[at + _SHIFT] = 1 << shift >> 1, shift
            most += ((abs(real) + abs(imag)) * fmt.FULL_SCALE >> shift) + 1
        state.mix_bound[tap] = most
    state.weights_ready = 1


def _knots_at(kernel: Kernel, knot: Value) -> list[Pointer]:
    """Where `knots` has the I and the Q of this one of the span's. The standing knot is at -1."""
    return [kernel.array("knots") + knot + (part * KNOT_ROW + SPAN_KNOTS) for part in range(2)]


def _mix(kernel: Kernel, tap: Value, knots: Value, element: ir.Type, vectors: int) -> None:
    """Fill `knots` with a tap's gains, added up in this type. Those beyond 32 bits are held."""
    lanes, entries = kernel.lanes, [kernel.array("first_entry")[tap + n] for n in range(2)]
    with kernel.loop(0, knots, lanes * vectors) as knot:
        totals = [[Variable(kernel.zeros(lanes, element)) for _ in "IQ"] for _ in range(vectors)]
        with kernel.loop(entries[0], entries[1]) as entry:
            first = kernel.array("first_value")[kernel.array("mix_process")[entry]]
            weight = kernel.array("weights") + entry * _WEIGHT
            *both, half, shift = (weight[field].repeat(lanes) for field in range(_WEIGHT))
            for n, own in enumerate(totals):
                values = (kernel.array("values") + knot + first + n * lanes).load(lanes)
                for total, pair in zip(own, both, strict=True):
                    product = pairs.dot(kernel, pair, values)
                    total.value += pairs.shift_right(kernel, product + half, shift)
        for n, own in enumerate(totals):
            for place, total in zip(_knots_at(kernel, knot + n * lanes), own, strict=True):
                held = total.value if element == INT32 else total.value.clip(-_HELD, _HELD)
                place.store(held.to(INT32))


def _limit(kernel: Kernel, knots: Value) -> None:
    """Bring `knots` within their limit, and count those that were not."""
    with kernel.loop(0, knots, kernel.lanes) as knot:
        clipped = kernel.zeros(kernel.lanes)
        for place in _knots_at(kernel, knot):
            gain = place.load(kernel.lanes)
            place.store(limited := gain.clip(-fmt.KNOT_LIMIT, fmt.KNOT_LIMIT - 1))
            clipped |= gain ^ limited
        with kernel.when(clipped.nonzero(), rarely=True):
            counted = clipped.differs(0).count() * kernel.number("primed")
            kernel.array("counts")[CLIPPED_GAINS] += counted


def _store(kernel: Kernel, knots: Value, place: Value, rises: bool) -> Value:
    """Segments from `knots`. Gives 2 * their peak, plus 1 if any is steep.

    Unless it `rises`, a segment is one sample long, and needs only its start and its shift.
    """
    lanes, finest = SPAN_KNOTS, fmt.TAP_SHIFT + fmt.EXPONENT_STEP * fmt.MAX_EXPONENT
    peaks, steep = Variable(kernel.zeros(lanes)), Variable(kernel.zeros(lanes))
    with kernel.loop(0, knots, lanes) as knot:
        ends = [at.load(lanes) for back in (1, 0) for at in _knots_at(kernel, knot - back)]
        peak = reduce(Value.maximum, ends).maximum(~reduce(Value.minimum, ends))
        peaks.value = peaks.value.maximum(peak)
        coarser = kernel.zeros(lanes)
        for finer in range(1, fmt.MAX_EXPONENT + 1):
            coarser += (peak > (fmt.KNOT_LIMIT >> fmt.EXPONENT_STEP * finer) - 1).to(INT32)
        shift = coarser * fmt.EXPONENT_STEP  # from a knot to its mantissa
        mantissas = [end.round_shift(shift) for end in ends]
        fields = {"start": pairs.pack(*mantissas[:2]), "shift": -shift + finest}
        if rises:
            real, imag = mantissas[2] - mantissas[0], mantissas[3] - mantissas[1]
            fields |= {"rise": pairs.pack(real, imag), "half": shift.like(1 << finest - 1) >> shift}
            steep.value |= (real + fmt.FULL_SCALE) | (imag + fmt.FULL_SCALE)
        for name, values in fields.items():
            (kernel.array(f"segment_{name}") + place + knot).store(values)
    return (peaks.value.reduce("smax") * 2 + (steep.value >> 16).nonzero()).to(INT64)


@emitted
def _segments(kernel: Kernel, slot: Value, tap: Value, knots: Value, place: Value) -> Value:
    """Store a tap's segments from `place` on. Gives 2 * its peak, plus 1 if any is steep."""
    bound, standing = kernel.array("mix_bound")[tap], kernel.array("standing") + slot * 2
    with kernel.when(bound < 1 << 31):
        _mix(kernel, tap, knots, INT32, SPAN_KNOTS // kernel.lanes)
    with kernel.when(bound >= 1 << 31, rarely=True):
        _mix(kernel, tap, knots, INT64, 1)
    for after_last in _knots_at(kernel, knots):  # the rest of a vector must not count
        after_last.store(kernel.zeros(SPAN_KNOTS))
    with kernel.when(bound >= fmt.KNOT_LIMIT):
        _limit(kernel, knots)
    for part, own in enumerate(_knots_at(kernel, kernel.integer(0))):
        own[-1], standing[part] = standing[part], own[knots - 1]
    summary, has_rises = Variable(kernel.integer(0)), kernel.array("tap_spacing")[tap] > 0
    for rises in (True, False):
        with kernel.when(has_rises if rises else ~has_rises):
            summary.value = _store(kernel, knots, place, rises)
    return summary.value


@scalar
def make_runs(state: Header, length: int) -> None:
    """Segments and runs for a span, whose processes are evaluated."""
    if not state.weights_ready:
        _prepare_weights(state)
    runs = place = 0
    for output in range(state.outputs):
        state.first_run[output] = runs
        load, run_spacing = 0, -1
        for slot in range(state.first_slot[output], state.first_slot[output + 1]):
            tap = state.slot_tap[slot]
            spacing = state.tap_spacing[tap]
            knots = max(1, length >> spacing)
            summary = _segments(state, slot, tap, knots, place)
            most = ((summary >> 1) + _COARSEST_STEP) << _LOAD_SHIFT
            spills = load + most > _CAPACITY
            load = most if spills else load + most
            if spills or spacing != run_spacing or slot - state.run_slot[runs - 1] == _LONGEST_RUN:
                state.run_slot[runs], state.run_segment[runs] = slot, place
                state.run_spacing[runs] = run_spacing = spacing
                state.run_spills[runs], state.run_steep[runs] = spills, 0
                runs += 1
            state.run_steep[runs - 1] |= summary & 1
            place += knots
    state.first_run[state.outputs] = runs
    state.run_slot[runs] = state.first_slot[state.outputs]
