"""Each tap's gain at chosen samples, read from the segments that the tap loop would use."""

from fadeforge.model.program import formats as fmt
from fadeforge.model.twin.kernel.binding import Header, header_at, scalar
from fadeforge.model.twin.kernel.schedule import apply_cues, start_span

_PHASOR_SHIFT = fmt.ROTATOR_BITS - fmt.PHASOR_INDEX_BITS
_PHASOR_MASK = (1 << fmt.PHASOR_INDEX_BITS) - 1


@scalar
def _low_half(pair: int) -> int:
    return (pair + fmt.FULL_SCALE & 0xFFFF) - fmt.FULL_SCALE


@scalar
def _between_knots(start: int, rise: int, elapsed: int, spacing: int) -> int:
    """Of the low halves of two pairs. The rise is known only modulo 2**16."""
    first, last = _low_half(start), _low_half(start + rise)
    return first + ((last - first) * elapsed + (1 << spacing >> 1) >> spacing)


@scalar
def _turn(state: Header, rotator: int, time: int) -> complex:
    phase = state.rotator_phase[rotator] + state.rotator_step[rotator] * time
    pair = state.phasor_table[phase + (1 << _PHASOR_SHIFT - 1) >> _PHASOR_SHIFT & _PHASOR_MASK]
    return complex(_low_half(pair), pair >> 16) * (1 / (1 << fmt.PHASOR_FRACTION_BITS))


@scalar
def _read_gains(state: Header, time: int, first_gain: int, first_delay: int) -> None:
    for run in range(state.first_run[state.outputs]):
        spacing = state.run_spacing[run]
        knots, elapsed = state.span_stop - state.span_start >> spacing, time & (1 << spacing) - 1
        segment = state.run_segment[run] + (time - state.span_start >> spacing)
        for slot in range(state.run_slot[run], state.run_slot[run + 1]):
            start, rise = state.segment_start[segment], state.segment_rise[segment]
            real = _between_knots(start, rise, elapsed, spacing)
            imag = _between_knots(start >> 16, rise >> 16, elapsed, spacing)
            step = 1 / (1 << state.segment_shift[segment] + fmt.SUM_FRACTION_BITS)
            tap, gain = state.slot_tap[slot], complex(real * step, imag * step)
            rotator = state.tap_source[tap] - state.inputs
            if rotator >= 0:
                gain *= _turn(state, rotator, time - state.tap_delay[tap])
            state.gains[first_gain + tap] = gain
            state.delays[first_delay + tap] = state.tap_delay[tap]
            segment += knots


def record(address: int, first: int, stop: int) -> None:
    """Fill `gains` and `delays` for `times` from `first` to `stop`, with each of the `seeds`."""
    state = header_at(address)
    times, taps = state.times, state.first_slot[state.outputs]
    for row in range(state.rows):
        state.seed, state.primed = state.seeds[row], 0
        for process in range(state.processes):
            state.keyed_stream[process] = -1
        last = first  # of the times that the next span could reach
        for index in range(first, stop):
            while not state.primed or times[index] >= state.span_stop:
                start = times[index] & -state.frame
                if not state.primed or start != state.span_stop:
                    state.primed = 0
                    apply_cues(state, start - 1)
                while last + 1 < stop and times[last + 1] < start + state.longest_span:
                    last += 1
                start_span(state, start, times[last] + 1)
            _read_gains(state, times[index], (row * stop + index) * taps, index * taps)
