"""From processes to each tap's segments and each output's runs, a vector of knots at a time.

This is `golden.knots` and `golden.segments`.
"""

from llvmlite import ir

from fadeforge.model.program import formats as fmt
from fadeforge.model.twin.kernel import pairs
from fadeforge.model.twin.kernel.binding import Header, Kernel, emitted, scalar
from fadeforge.model.twin.kernel.emit import INT32, INT64, Value, Variable
from fadeforge.model.twin.state import CLIPPED_GAINS, WEIGHT_FIELDS

# Both components of a gain meet a full-scale sample: from a knot's units to the sum's.
_LOAD_SHIFT = fmt.SAMPLE_BITS + fmt.SUM_FRACTION_BITS - fmt.KNOT_FRACTION_BITS
_COARSEST_STEP = 1 << (fmt.EXPONENT_STEP * fmt.MAX_EXPONENT)
# What taps may add to a 32-bit sum. The rest is for the loudest noise, and for rounding.
_CAPACITY = (1 << 31) - (1 << (2 * (fmt.SAMPLE_BITS - 1) - fmt.TAP_SHIFT))
_LONGEST_RUN = 24  # taps: their segments and delay lines stay in the first cache through a tile
_WEIGHT = len(WEIGHT_FIELDS)
_CONJUGATE, _SWAPPED, _HALF, _SHIFT = range(_WEIGHT)


@scalar
def _prepare_weights(state: Header) -> None:
    """Fill `weights` and `wide_mix` from the mix table."""
    for tap in range(state.first_slot[state.outputs]):
        most = 0  # that the entries can add up to
        for entry in range(state.first_entry[tap], state.first_entry[tap + 1]):
            real, imag = state.mix_real[entry], state.mix_imag[entry]
            shift, at = state.mix_exponent[entry] * fmt.EXPONENT_STEP, entry * _WEIGHT
            state.weights[at + _CONJUGATE] = real & 0xFFFF | -imag << 16
            state.weights[at + _SWAPPED] = imag & 0xFFFF | real << 16
            state.weights[at + _HALF], state.weights[at + _SHIFT] = 1 << shift >> 1, shift
            most += ((abs(real) + abs(imag)) * fmt.FULL_SCALE >> shift) + 1
        state.wide_mix[tap] = most >= 1 << 31
    state.weights_ready = 1


def _mix(kernel: Kernel, entries: list[Value], knot: Value, element: ir.Type) -> list[Value]:
    """The (I, Q) of a tap's gain at a vector of knots, added up in this type."""
    lanes = kernel.lanes
    totals = [Variable(kernel.zeros(lanes, element)) for _ in range(2)]
    with kernel.loop(*entries) as entry:
        first = kernel.array("first_value")[kernel.array("mix_process")[entry]]
        values = (kernel.array("values") + first + knot).load(lanes)
        weight = kernel.array("weights") + entry * _WEIGHT
        half, shift = (weight[field].repeat(lanes) for field in (_HALF, _SHIFT))
        for total, field in zip(totals, (_CONJUGATE, _SWAPPED), strict=True):
            product = pairs.dot(kernel, weight[field].repeat(lanes), values)
            total.value += pairs.shift_right(kernel, product + half, shift)
    return [total.value for total in totals]


def _gains(kernel: Kernel, entries: list[Value], is_wide: Value, knot: Value) -> list[Value]:
    """In 32 bits. What would not fit is held at a value that is still beyond the knots' limit."""
    gains = [Variable(gain) for gain in _mix(kernel, entries, knot, INT32)]
    with kernel.when(is_wide, rarely=True):
        for gain, wide in zip(gains, _mix(kernel, entries, knot, INT64), strict=True):
            gain.value = wide.clip(-2 * fmt.KNOT_LIMIT, 2 * fmt.KNOT_LIMIT).to(INT32)
    return [gain.value for gain in gains]


def _peak(real: Value, imag: Value) -> Value:
    return (real ^ (real >> 31)).maximum(imag ^ (imag >> 31))


def _store(kernel: Kernel, place: Value, ends: list[Value], peak: Value, rises: Value) -> Value:
    """Segments from (I before, Q before, I after, Q after). Not zero in the lanes that are steep.

    Unless it `rises`, a segment is one sample long, and needs only its start and its shift.
    """
    coarser = kernel.zeros(kernel.lanes)
    for finer in range(1, fmt.MAX_EXPONENT + 1):
        coarser += (peak > (fmt.KNOT_LIMIT >> fmt.EXPONENT_STEP * finer) - 1).to(INT32)
    shift = coarser * fmt.EXPONENT_STEP  # from a knot to its mantissa
    half = (shift.like(1) << shift) >> 1
    start = [(end + half) >> shift for end in ends[:2]]
    finest = fmt.TAP_SHIFT + fmt.EXPONENT_STEP * fmt.MAX_EXPONENT
    (kernel.array("segment_start") + place).store(pairs.pack(*start))
    (kernel.array("segment_shift") + place).store(-shift + finest)
    steep = Variable(kernel.zeros(kernel.lanes))
    with kernel.when(rises):
        real, imag = (((ends[2 + part] + half) >> shift) - start[part] for part in range(2))
        (kernel.array("segment_rise") + place).store(pairs.pack(real, imag))
        (kernel.array("segment_half") + place).store(shift.like(1 << finest - 1) >> shift)
        steep.value = ((real + fmt.FULL_SCALE) | (imag + fmt.FULL_SCALE)) & -1 << 16
    return steep.value


@emitted
def _segments(kernel: Kernel, slot: Value, tap: Value, knots: Value, place: Value) -> Value:
    """Store a tap's segments from `place` on. Gives 2 * its peak, plus 1 if any is steep."""
    lanes, standing = kernel.lanes, kernel.array("standing") + slot * 2
    entries = [kernel.array("first_entry")[tap + n] for n in range(2)]
    is_wide, rises = kernel.array("wide_mix")[tap] > 0, kernel.array("tap_spacing")[tap] > 0
    # The I, the Q and the larger magnitude of the two, at the latest vector of knots.
    previous = [Variable(standing[part].repeat(lanes)) for part in range(2)]
    previous.append(Variable(_peak(previous[0].value, previous[1].value)))
    peaks, steep = Variable(previous[2].value), Variable(kernel.zeros(lanes))
    with kernel.loop(0, knots, lanes) as knot:
        after = [Variable(gain) for gain in _gains(kernel, entries, is_wide, knot)]
        with kernel.when(knots - knot < lanes, rarely=True):
            for gain in after:
                gain.value = (kernel.vector(range(lanes)) < knots - knot).choose(gain.value, 0)
        after.append(Variable(_peak(after[0].value, after[1].value)))
        clipped = after[2].value > fmt.KNOT_LIMIT - 1
        with kernel.when(clipped.any(), rarely=True):
            kernel.array("counts")[CLIPPED_GAINS] += clipped.count() * kernel.number("primed")
            for each in after:
                each.value = each.value.clip(-fmt.KNOT_LIMIT, fmt.KNOT_LIMIT - 1)
        latest, one_back = [each.value for each in after], range(lanes - 1, 2 * lanes - 1)
        before = [old.value.pick(one_back, new) for old, new in zip(previous, latest, strict=True)]
        peak = before[2].maximum(latest[2])
        steep.value |= _store(kernel, place + knot, before[:2] + latest[:2], peak, rises)
        peaks.value = peaks.value.maximum(latest[2])
        for old, new in zip(previous, latest, strict=True):
            old.value = new
    for part in range(2):
        standing[part] = previous[part].value.lane((knots - 1) & lanes - 1)
    return peaks.value.reduce("smax") * 2 + steep.value.nonzero()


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
