"""The order of the twin's work: cues, spans, tiles and outputs."""

from fadeforge.model.program.tables import COLUMNS
from fadeforge.model.twin.kernel.binding import Header, Kernel, emitted, header_at, scalar
from fadeforge.model.twin.kernel.emit import INT32, INT64, Pointer, Value
from fadeforge.model.twin.kernel.noise import start_with_noise
from fadeforge.model.twin.kernel.ports import (
    move_history,
    prepare_line,
    read_input,
    rotate,
    write_output,
)
from fadeforge.model.twin.kernel.processes import evaluate_processes
from fadeforge.model.twin.kernel.segments import make_runs
from fadeforge.model.twin.kernel.taps import add_run, clear_sums, spill_sums
from fadeforge.model.twin.state import CLIPPED_PORTS, COPY_FIELDS, FIELDS, RESTORED_NUMBERS, TILE

_COPY = len(COPY_FIELDS)
_TIME, _CELL, _COUNT, _SOURCE = range(_COPY)


@emitted
def _copy(kernel: Kernel, cell: Value, count: Value, source: Value) -> None:
    cells = kernel.array(next(iter(COLUMNS))) + cell
    with kernel.loop(0, count) as index:
        cells[index] = Pointer(source, INT64)[index]


@scalar
def apply_cues(state: Header, time: int) -> int:
    """Make every write that is due by `time`. Gives the time of the next."""
    copies, at = state.copies, state.next_copy
    while copies[at + _TIME] <= time:
        _copy(state, copies[at + _CELL], copies[at + _COUNT], copies[at + _SOURCE])
        if state.first_weight_cell <= copies[at + _CELL] < state.stop_weight_cell:
            state.weights_ready = 0
        at += _COPY
    state.next_copy = at
    return int(copies[at + _TIME])


@scalar
def start_span(state: Header, time: int, stop: int) -> None:
    """The first span has no length: it only finds the standing knots, ahead of any cue."""
    length = 0
    if state.primed:
        next_cue = apply_cues(state, time)
        last_frame_stop = (stop + state.frame - 1) & -state.frame
        longest = (time + state.longest_span) & -TILE
        length = min(last_frame_stop, longest, next_cue) - time
    evaluate_processes(state, time, length)
    make_runs(state, length)
    state.span_start, state.span_stop, state.primed = time, time + length, 1


@scalar
def _feed(state: Header, time: int, stop: int) -> None:
    for source in range(state.inputs + state.rotators):
        if time & (state.line_window[source] - 1) == 0:
            move_history(state, source)
    for port in range(state.inputs):
        read_input(state, port, time, stop)
    for rotator in range(state.rotators):
        rotate(state, rotator, time, stop)
    for source in range(state.inputs + state.rotators):
        if prepare_line(state, source, time, stop):
            state.conjugates_from = stop + state.depth


@scalar
def _aim_taps(state: Header, time: int) -> None:
    """A span may change a tap's delay, and a tile moves on along a line that is longer than one."""
    if time == state.span_start or (state.depth > TILE and time & (TILE - 1) == 0):
        for slot in range(state.first_slot[state.outputs]):
            tap = state.slot_tap[slot]
            source = state.tap_source[tap]
            tile = state.line_start[source] + (time & (state.line_window[source] - TILE))
            state.line_offset[slot] = tile - state.tap_delay[tap]


@scalar
def _receive(state: Header, output: int, time: int, stop: int) -> None:
    started, spilled = state.noise_mantissa[output] != 0, False
    if started:
        start_with_noise(state, output, time, stop)
    for run in range(state.first_run[output], state.first_run[output + 1]):
        if state.run_spills[run]:
            spill_sums(state, spilled)
            started, spilled = False, True
        add_run(state, output, run, time, stop, started)
        started = True
    if spilled:
        spill_sums(state, True)
    if not started:
        clear_sums(state)
    write_output(state, output, time, stop)


@emitted
def _restore(kernel: Kernel, header: Value) -> None:
    """Become as the fresh State is."""
    fresh, first_column = Pointer(kernel.number("fresh"), INT64), next(iter(COLUMNS))
    memories = kernel.number(first_column), fresh[FIELDS[first_column]]
    step = 4 * kernel.lanes  # bytes
    with kernel.loop(kernel.number("restored_first"), kernel.number("restored_stop"), step) as at:
        target, source = (Pointer(memory + at, INT32) for memory in memories)
        target.store(source.load(kernel.lanes))
    Pointer(header, INT64).store(fresh.load(len(RESTORED_NUMBERS)))


@scalar
def _run(state: Header, first: int, stop: int) -> None:
    time = state.time
    while time < stop:
        end = min(stop, (time | (TILE - 1)) + 1)
        if time < first:
            end = min(end, first, apply_cues(state, time))
        elif time == state.span_stop:
            start_span(state, time, stop)
            continue
        else:
            end = min(end, state.span_stop)
        _feed(state, time, end)
        if time < first:
            for count in range(CLIPPED_PORTS + 2 * state.inputs + state.outputs):
                state.counts[count] = 0
        else:
            _aim_taps(state, time)
            for output in range(state.outputs):
                _receive(state, output, time, end)
        time = end
    state.time = time


def advance(address: int, first: int, stop: int) -> None:
    """Make the outputs from `first` to `stop`, for the header at this address.

    If the state's time is before `first`, a frame's start, the samples between only fill the
    delay lines. That is how a thread joins in the middle of a call.

    A batch does so for each of its rows, which follow one another in the ports' arrays.
    """
    state = header_at(address)
    for row in range(max(1, state.rows)):
        if state.rows:
            _restore(state, address)
            state.seed = state.noise_seed = state.seeds[row]
            state.origin = -(state.first_row + row) * stop
        _run(state, first, stop)
