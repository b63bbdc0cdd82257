"""Each process's value at the knots of a span, as in `golden.process_values`."""

from fadeforge.model.program import formats as fmt
from fadeforge.model.program.tables import CONSTANT
from fadeforge.model.twin.kernel import pairs
from fadeforge.model.twin.kernel.binding import Header, Kernel, emitted, scalar
from fadeforge.model.twin.kernel.emit import (
    INT32,
    INT64,
    INT128,
    Pointer,
    Value,
    Variable,
    joined,
    vector_of,
)
from fadeforge.model.twin.kernel.noise import draw, stream_key
from fadeforge.model.twin.state import DRAWS, FEWEST_POINTS, PADDED_FILTER, SPAN_KNOTS, TILE

_SPLINE_POINTS = 4
_KNOTS_A_POINT = 8  # at least, so this many neighbours start on one point or on the next
_POSITION_MASK = (1 << fmt.POSITION_BITS) - 1
_SPLINE_SHIFT = fmt.POSITION_BITS - fmt.SPLINE_INDEX_BITS
_PHASOR_MASK = (1 << fmt.PHASOR_INDEX_BITS) - 1
_PHASE_SHIFT = fmt.PHASE_BITS - fmt.PHASOR_INDEX_BITS


@emitted
def _whole_steps(kernel: Kernel, process: Value, time: Value) -> Value:
    step, fraction = (kernel.array(name)[process] for name in ("process_step", "process_fraction"))
    return (step.to(INT128) * time + fraction) >> fmt.POSITION_BITS


def _pair_at(halves: Pointer) -> Value:
    return Pointer(halves.address, INT32)[0]


def _spread(scalars: list[Value]) -> Value:
    return joined([each.repeat(_KNOTS_A_POINT) for each in scalars])


def _points_of(kernel: Kernel, process: Value) -> list[Pointer]:
    """Its I, and its Q."""
    room = kernel.number("cached_points")
    return [kernel.array("points") + (process * 2 + part) * room for part in range(2)]


@emitted
def _filter(kernel: Kernel, process: Value, spectrum: Value, count: Value) -> None:
    """Fill `count` of a process's `points` from `draws`.

    A lane takes a pair of draws at a time, for an even point and for the odd one after it.
    """
    lanes, coefficients = kernel.lanes, kernel.array("filters") + spectrum * PADDED_FILTER
    # Two vectors of each component share the coefficients, where the fewest points fill them.
    starts = range(0, min(FEWEST_POINTS, 4 * lanes), 2 * lanes)
    with kernel.loop(0, count, starts.stop) as point:
        places = [(part, start) for part in range(2) for start in starts]
        totals = {place: [Variable(kernel.zeros(lanes)) for _ in range(2)] for place in places}
        with kernel.loop(0, PADDED_FILTER, 2) as first:
            even, odd = (_pair_at(coefficients + first + n).repeat(lanes) for n in (1, 0))
            for (part, start), own in totals.items():
                draws = kernel.array("draws") + point + first + (part * DRAWS + start)
                pair = draws.load(2 * lanes).view(INT32)
                for total, weights in zip(own, (even, odd), strict=True):
                    total.value += pairs.dot(kernel, pair, weights)
        for (part, start), own in totals.items():
            rounded = (total.value.round_shift(fmt.FILTER_SHIFT) for total in own)
            limited = (each.clip(-fmt.POINT_LIMIT, fmt.POINT_LIMIT - 1) for each in rounded)
            (_points_of(kernel, process)[part] + point + start).store(pairs.pack(*limited))


@emitted
def _place_knots(kernel: Kernel, knots: Value, position: Value, step: Value) -> None:
    """Fill `spline_places`, which serve all processes that move alike."""
    places, table = kernel.array("spline_places"), Pointer(kernel.number("spline_table"), INT64)
    with kernel.loop(0, (knots + SPAN_KNOTS - 1) & -SPAN_KNOTS, _KNOTS_A_POINT) as knot:
        reached = [position + step * (knot + n) for n in range(_KNOTS_A_POINT)]
        rows = ((each >> _SPLINE_SHIFT) & (1 << fmt.SPLINE_INDEX_BITS) - 1 for each in reached)
        weights = vector_of([table[row] for row in rows]).view(INT32)
        ahead = kernel.vector(range(_KNOTS_A_POINT), INT64) * step + reached[0]
        (places + knot).store(ahead.shift_unsigned(fmt.POSITION_BITS).to(INT32))
        for half in range(2):
            (places + knot + (1 + half) * TILE).store(weights.pick(range(half, weights.lanes, 2)))


@emitted
def _spline(kernel: Kernel, process: Value, point: Value, first: Value, knots: Value) -> None:
    """Fill `values` from `first` on. The first knot's points begin at the process's `point`."""
    places, groups = kernel.array("spline_places"), range(0, SPAN_KNOTS, _KNOTS_A_POINT)
    components = [points + point for points in _points_of(kernel, process)]
    with kernel.loop(0, knots, SPAN_KNOTS) as knot:
        ahead, *weights = ((places + knot + row * TILE).load(SPAN_KNOTS) for row in range(3))
        earliest = [places[knot + group] for group in groups]
        is_later, parts = ahead > _spread(earliest), []
        for points in components:
            total = kernel.zeros(SPAN_KNOTS)
            for half, weight in enumerate(weights):
                early, late = (
                    _spread([_pair_at(points + each + (2 * half + n)) for each in earliest])
                    for n in range(2)
                )
                total += pairs.dot(kernel, is_later.choose(late, early), weight)
            parts.append(total.round_shift(fmt.SPLINE_FRACTION_BITS))
        (kernel.array("values") + first + knot).store(pairs.pack(*parts))


def phasors(kernel: Kernel, phases: Value, bits: int) -> Value:
    steps = phases.round_shift(bits - fmt.PHASOR_INDEX_BITS).to(INT32)
    return kernel.array("phasor_table").gather(steps & _PHASOR_MASK)


@emitted
def _turn(kernel: Kernel, first: Value, knots: Value, phase: Value, step: Value) -> None:
    """Give `values` their phases. Those past the last knot are the next process's to overwrite."""
    lanes = 4
    values: Pointer = kernel.array("values") + first
    with kernel.loop(0, knots, lanes) as knot:
        phases = kernel.vector(range(lanes), INT64) * step + (phase + step * knot)
        turn = phasors(kernel, phases, fmt.PHASE_BITS)
        product = pairs.multiply(kernel, turn, (values + knot).load(lanes))
        real, imag = (part.round_shift(fmt.PHASOR_FRACTION_BITS) for part in product)
        (values + knot).store(pairs.pack(real, imag))


@scalar
def _keep_points(state: Header, process: int, start: int, stop: int) -> None:
    """Make sure that a process's `points` hold the indices from `start` to `stop`."""
    spectrum = state.process_spectrum[process]
    goes_on = state.points_spectrum[process] == spectrum and (
        state.points_index[process] <= start <= state.points_stop[process]
    )
    if not goes_on or stop > state.points_stop[process]:
        # Drawing the filter's history again costs less than the memory to keep it.
        first = start & -2
        count = (stop - first - 1 | FEWEST_POINTS - 1) + 1
        if goes_on:  # a short draw needs few, and a run that goes on takes ever more
            held = state.points_stop[process] - state.points_index[process]
            count = min(max(count, 2 * held), state.cached_points)
        draw(state, state.key[process] + ((first + 1 - fmt.FILTER_LENGTH) >> 1), count)
        _filter(state, process, spectrum, count)
        state.points_index[process], state.points_stop[process] = first, first + count
        state.points_spectrum[process] = spectrum


@scalar
def evaluate_processes(state: Header, start: int, length: int) -> None:
    """`values` at the knots after `start`; with a length of 0, at `start` itself."""
    first, placed = 0, (0, 0, 0)
    for process in range(state.processes):
        spacing, stream = state.process_spacing[process], state.process_stream[process]
        knots, time = max(1, length >> spacing), start + min(length, 1 << spacing)
        if state.keyed_stream[process] != stream:
            state.keyed_stream[process], state.key[process] = stream, stream_key(state, stream)
            state.points_spectrum[process] = CONSTANT
        if state.process_spectrum[process] == CONSTANT:
            for knot in range(knots):
                state.values[first + knot] = 1 << fmt.PROCESS_FRACTION_BITS
        else:
            step = state.process_step[process]
            index = state.process_index[process] + _whole_steps(state, process, time)
            position = (state.process_fraction[process] + step * time) & _POSITION_MASK
            step = min(step << spacing, fmt.MAX_KNOT_STEP)  # no cue can overrun `points`
            if placed[0] != knots or placed[1] != position or placed[2] != step:
                placed = knots, position, step
                _place_knots(state, knots, position, step)
            stop = index + state.spline_places[knots - 1] + _SPLINE_POINTS
            _keep_points(state, process, index, stop)
            _spline(state, process, index - state.points_index[process], first, knots)
        phase, step = state.process_phase[process], state.process_phase_step[process]
        if state.process_random_phase[process]:
            phase += state.key[process] >> (64 - fmt.PHASOR_INDEX_BITS) << _PHASE_SHIFT
        if phase | step:
            _turn(state, first, knots, phase + step * time, step << spacing)
        state.first_value[process] = first
        first += knots
