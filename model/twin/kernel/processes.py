"""Each process's value at the knots of a span, as in `golden.process_values`."""

from fadeforge.model.program import formats as fmt
from fadeforge.model.program.tables import CONSTANT
from fadeforge.model.twin.kernel import pairs
from fadeforge.model.twin.kernel.binding import Header, Kernel, emitted, scalar
from fadeforge.model.twin.kernel.emit import INT32, INT64, INT128, Pointer, Value, Variable
from fadeforge.model.twin.kernel.noise import draw, stream_key
from fadeforge.model.twin.state import DRAWS, PADDED_FILTER, TILE

_SPLINE_POINTS = 4
_SPLINE_LANES = 8  # a point lasts this many knots or more, so they lie between two pairs of points
_POINTS_AT_ONCE = 16
_FILTER_UNROLL = 4
_POSITION_MASK = (1 << fmt.POSITION_BITS) - 1
_PHASOR_MASK = (1 << fmt.PHASOR_INDEX_BITS) - 1
_PHASE_SHIFT = fmt.PHASE_BITS - fmt.PHASOR_INDEX_BITS


@emitted
def _whole_steps(kernel: Kernel, process: Value, time: Value) -> Value:
    step, fraction = (kernel.array(name)[process] for name in ("process_step", "process_fraction"))
    return (step.to(INT128) * time + fraction) >> fmt.POSITION_BITS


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
    with kernel.loop(0, count, 2 * lanes) as point:
        totals = [[Variable(kernel.zeros(lanes)) for _ in range(2)] for _ in range(2)]
        with kernel.loop(0, PADDED_FILTER, 2 * _FILTER_UNROLL) as first:
            for step in range(0, 2 * _FILTER_UNROLL, 2):
                at = coefficients + first + step
                even, odd = (Pointer((at + n).address, INT32)[0].repeat(lanes) for n in (1, 0))
                for part, own in enumerate(totals):
                    draws = kernel.array("draws") + point + first + (part * DRAWS + step)
                    pair = draws.load(2 * lanes).view(INT32)
                    for total, weights in zip(own, (even, odd), strict=True):
                        total.value += pairs.dot(kernel, pair, weights)
        for points, own in zip(_points_of(kernel, process), totals, strict=True):
            rounded = (total.value.round_shift(fmt.FILTER_SHIFT) for total in own)
            limited = (each.clip(-fmt.POINT_LIMIT, fmt.POINT_LIMIT - 1) for each in rounded)
            (points + point).store(pairs.pack(*limited))


@emitted
def _place_knots(kernel: Kernel, knots: Value, position: Value, step: Value) -> None:
    """Fill `spline_places`, which serve all processes that move alike."""
    places, table = kernel.array("spline_places"), Pointer(kernel.number("spline_table"), INT32)
    with kernel.loop(0, (knots + _SPLINE_LANES - 1) & -_SPLINE_LANES) as knot:
        reached = position + step * knot
        row = (reached & _POSITION_MASK) >> fmt.POSITION_BITS - fmt.SPLINE_INDEX_BITS
        places[knot] = reached >> fmt.POSITION_BITS
        for half in range(2):
            places[knot + (1 + half) * TILE] = table[row * 2 + half]


@emitted
def _spline(kernel: Kernel, process: Value, point: Value, first: Value, knots: Value) -> None:
    """Fill `values` from `first` on. The first knot's points begin at the process's `point`."""
    lanes, places = min(kernel.lanes, _SPLINE_LANES), kernel.array("spline_places")
    components = [points + point for points in _points_of(kernel, process)]
    with kernel.loop(0, knots, lanes) as knot:
        ahead, *weights = ((places + knot + row * TILE).load(lanes) for row in range(3))
        earliest = places[knot]
        is_later, parts = ahead > earliest, []
        for points in components:
            total = kernel.zeros(lanes)
            for half, weight in enumerate(weights):
                early, late = (
                    Pointer((points + earliest + (2 * half + n)).address, INT32)[0].repeat(lanes)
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
        # A short draw needs only a few.
        count = state.cached_points if goes_on else (stop - first - 1 | _POINTS_AT_ONCE - 1) + 1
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
