"""The golden model: the definition of every output bit.

    point    c_p[i] = sum over k of h[k] * draw_p[i - k]
    process  u_p[m] = (B-spline through c_p, or 1) * exp(j phase_p[m])       at knots m
    knot     g_t[m] = sum over p of A[t, p] * u_p[m]
    tap      g_t[n] * x_source(t)[n - delay_t]                               g linear between knots
    output   y_r[n] = saturate(sum of the taps that end at r + noise_r[n])

A *process* is one unit-power fading waveform or steady phasor: white draws through a Doppler filter
give its *points*, and a spline joins them. A tap's gain is a weighted sum of processes, worked out
only at *knots*, a power of two of samples apart. Cues change the tables between *frames*.
A port's *impairments* come before all this at an input, and after it at an output. Between
them and the channel, a port whose clock is off has a resampler: see `program.resamplers`.

All arrays are int64, and their shapes are given as [axis, ...]. A complex value has a last axis of
two, IQ. The number formats are in `program.formats`, and docs/arithmetic.md explains them.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fadeforge.model.program import Port, Program, phase_noise
from fadeforge.model.program import formats as fmt
from fadeforge.model.program import impairments as imp
from fadeforge.model.program.curves import phasor, spline_table
from fadeforge.model.program.executor import Executor
from fadeforge.model.program.formats import Integers, Samples, round_shift
from fadeforge.model.program.randomness import Counters, fading_draws, white_noise
from fadeforge.model.program.resamplers import Resamplers
from fadeforge.model.program.tables import CONSTANT, Tables


def multiply(a: Integers, b: Integers, shift: int | Integers) -> Integers:
    """[..., IQ] by [..., IQ]: the exact complex product, then one rounding by `shift` [...]."""
    real = a[..., 0] * b[..., 0] - a[..., 1] * b[..., 1]
    imag = a[..., 0] * b[..., 1] + a[..., 1] * b[..., 0]
    return np.stack([round_shift(real, shift), round_shift(imag, shift)], axis=-1)


def filter_points(keys: Counters, filters: Integers, first: Integers, count: int) -> Integers:
    """[process, point, IQ]: `count` outputs of each Doppler filter, from index `first` on.

    `keys` and `first` are [process], and `filters` is [process, coefficient].
    """
    indices = first[:, None] + np.arange(1 - fmt.FILTER_LENGTH, count)
    # The sums fit 32 bits, so floats hold them exactly, and multiply ten times faster.
    draws = fading_draws(keys[:, None], indices).swapaxes(1, 2).astype(np.float64, order="C")
    windows = sliding_window_view(draws, fmt.FILTER_LENGTH, axis=2)  # [process, (I, Q), point, k]
    oldest_first = filters[:, None, None, ::-1].astype(np.float64, order="C")
    total = np.vecdot(windows, oldest_first).astype(np.int64).swapaxes(1, 2)
    points: Integers = round_shift(total, fmt.FILTER_SHIFT)
    return points.clip(-fmt.POINT_LIMIT, fmt.POINT_LIMIT - 1)


def process_values(program: Program, tables: Tables, start: int, offsets: Integers) -> Integers:
    """[process, time, IQ]: every process at the samples start + offsets [time]."""
    values = np.zeros((tables.processes, len(offsets), 2), dtype=np.int64)
    values[..., 0] = 1 << fmt.PROCESS_FRACTION_BITS
    fading = np.flatnonzero(tables.process_spectrum != CONSTANT)
    if len(fading):
        index, fraction = (part[fading] for part in tables.positions(start))
        position = fraction[:, None] + tables.process_step[fading, None] * offsets
        ahead, fraction = np.divmod(position, 1 << fmt.POSITION_BITS)  # each [process, time]
        keys = program.keys(tables.process_stream[fading])
        filters = program.spectra[tables.process_spectrum[fading]]
        points = filter_points(keys, filters, index, int(ahead.max()) + 4)
        # The four points around each time, [process, time, 4, IQ], and their weights in the spline.
        nearby = points[np.arange(len(fading))[:, None, None], ahead[..., None] + np.arange(4)]
        weights = spline_table()[fraction >> (fmt.POSITION_BITS - fmt.SPLINE_INDEX_BITS)]
        total = (nearby * weights[..., None]).sum(axis=2)
        values[fading] = round_shift(total, fmt.SPLINE_FRACTION_BITS)
    phase = tables.phases(start) + program.seeded_phases(tables)
    turn = phasor(phase[:, None] + tables.process_phase_step[:, None] * offsets, fmt.PHASE_BITS)
    return multiply(values, turn, fmt.PHASOR_FRACTION_BITS)


def knots(program: Program, tables: Tables, start: int, offsets: Integers) -> Integers:
    """[tap, time, IQ]: every tap's gain at the samples start + offsets, before it is limited."""
    processes = process_values(program, tables, start, offsets)[tables.mix_process]
    weights = np.stack([tables.mix_real, tables.mix_imag], axis=-1)[:, None]  # [entry, 1, IQ]
    terms = multiply(weights, processes, fmt.EXPONENT_STEP * tables.mix_exponent[:, None])
    gains = np.zeros((tables.taps, len(offsets), 2), dtype=np.int64)
    np.add.at(gains, tables.mix_tap, terms)
    return gains


def segments(before: Integers, after: Integers) -> tuple[Integers, Integers, Integers]:
    """From the knots [..., IQ] at both ends of each straight segment of a gain: their mantissas
    [..., IQ], and the finest exponent [...] that holds both.
    """
    ends = np.concatenate([before, after], axis=-1)
    exponent = fmt.finest_exponent(ends.min(axis=-1), ends.max(axis=-1))
    shift = fmt.EXPONENT_STEP * (fmt.MAX_EXPONENT - exponent[..., None])
    return round_shift(before, shift), round_shift(after, shift), exponent


def interpolate(gains: Integers, spacing: int) -> tuple[Integers, Integers]:
    """From [tap, knot, IQ], 2**spacing samples apart, the gains up to the last knot: mantissas
    [tap, sample, IQ] and exponents [tap, sample].
    """
    first, last, exponent = segments(gains[:, :-1], gains[:, 1:])
    knot, elapsed = np.divmod(np.arange((gains.shape[1] - 1) << spacing), 1 << spacing)
    rise = round_shift((last - first)[:, knot] * elapsed[:, None], spacing)
    return first[:, knot] + rise, exponent[:, knot]


def saturate(values: Integers) -> tuple[Integers, Integers]:
    """[port, time, IQ] within 16 bits, and [port]: how many samples were not."""
    limited = np.clip(values, -fmt.FULL_SCALE, fmt.FULL_SCALE - 1)
    return limited, (limited != values).any(axis=-1).sum(axis=-1)


def along_curve(points: Integers, position: Integers) -> Integers:
    """[time, IQ] on straight lines between `points` [point, IQ], at a point and a fraction."""
    index, fraction = np.divmod(position, 1 << imp.CURVE_FRACTION_BITS)
    rise = (points[index + 1] - points[index]) * fraction[:, None]
    return np.asarray(points[index] + round_shift(rise, imp.CURVE_FRACTION_BITS))


def impair(stage: object, samples: Integers, program: Program, time: int) -> Integers:
    """[time, IQ] through one stage of a port's impairments, before it is saturated."""
    match stage:
        case imp.Quantizer(bits, limit):
            shift = fmt.SAMPLE_BITS - bits
            rounded = fmt.round_half_even(samples, shift) << shift if shift else samples
            return np.clip(rounded, -limit, limit - stage.step)
        case imp.IqError(matrix, offset):
            error = round_shift(samples @ np.array(matrix).T, imp.IQ_FRACTION_BITS)
            return np.asarray(samples + error + offset)
        case imp.PhaseNoise(stream):
            counter = int(program.keys(np.array(stream))[0]) + time
            phase = phase_noise.phases(stage, counter, len(samples))
            turn = along_curve(imp.circle_points(), phase >> fmt.PHASE_BITS - imp.ANGLE_BITS)
            return multiply(samples, turn, imp.CIRCLE_FRACTION_BITS)
    assert isinstance(stage, imp.AmplifierCurve)
    # The position is the power as a floating-point number: its octave, then its leading bits.
    power, kept = (samples**2).sum(axis=-1) >> 1 | 1, imp.OCTAVE_BITS + imp.CURVE_FRACTION_BITS
    octave = np.frexp(power)[1].astype(np.int64) - 1
    position = (octave << kept) + (power << kept >> octave) % (1 << kept)
    return multiply(samples, along_curve(stage.points, position), imp.AMPLIFIER_FRACTION_BITS)


class Golden(Executor):
    def __init__(self, program: Program, start: int = 0) -> None:
        super().__init__(program, start)
        self.tables = program.tables_before(start // program.frame)
        # [source, sample, IQ]: the past of each input and rotator, oldest first.
        self._lines = np.zeros((program.sources, program.max_delay, 2), dtype=np.int64)
        self._resamplers = {name: Resamplers(side) for name, side in program.clocks.sides()}
        # The taps' gains over the present frame: [tap, sample, IQ] and [tap, sample].
        self.mantissa = np.zeros((self.tables.taps, program.frame, 2), dtype=np.int64)
        self.exponent = np.zeros((self.tables.taps, program.frame), dtype=np.int64)

    def process(self, samples: Samples) -> Samples:
        output = np.empty((len(samples), len(self.program.outputs), 2), dtype=np.int16)
        self.program.check_clocks(self.time + len(samples))
        done = 0
        while done < len(samples):
            elapsed = self.time % self.program.frame
            if elapsed == 0:
                self._start_frame()
            count = min(len(samples) - done, self.program.frame - elapsed)
            piece = samples[done : done + count].astype(np.int64).swapaxes(0, 1)
            piece = self._impaired(self.program.inputs, piece, receiving=False)
            piece = self._within_frame(self._resampled("inputs", piece), elapsed)
            piece = self._resampled("outputs", piece)
            piece = self._impaired(self.program.outputs, piece, receiving=True)
            output[done : done + count] = piece.swapaxes(0, 1)
            self.time += count
            done += count
        return output

    def _resampled(self, side: str, samples: Integers) -> Integers:
        """[port, time, IQ]."""
        if not (resamplers := self._resamplers.get(side)):
            return samples
        words = samples.astype(np.int16, order="C")
        self.clipped_impairments += resamplers.process(self.time, words)
        return words.astype(np.int64)

    def _impaired(self, ports: tuple[Port, ...], samples: Integers, receiving: bool) -> Integers:
        """[port, time, IQ], changed in place."""
        for port, own in zip(ports, samples, strict=True):
            names = port.impairments.stages if port.impairments else ()
            for name in reversed(names) if receiving else names:
                stage = getattr(port.impairments, name)
                own[:], clipped = saturate(impair(stage, own, self.program, self.time))
                self.clipped_impairments += int(clipped)
        return samples

    def _start_frame(self) -> None:
        """Apply its cues and work out its gains. Its first knot is from the tables before them."""
        program, tables, frame = self.program, self.tables, self.time // self.program.frame
        standing = knots(program, tables, self.time, np.arange(1))
        for cue in program.cues.between(frame, frame + 1):
            cue.apply(tables)
        for spacing in np.unique(tables.tap_spacing).tolist():
            taps = tables.tap_spacing == spacing
            offsets = np.arange(1, (program.frame >> spacing) + 1) << spacing
            gains = np.hstack([standing, knots(program, tables, self.time, offsets)])[taps]
            limited = np.clip(gains, -fmt.KNOT_LIMIT, fmt.KNOT_LIMIT - 1)
            self.clipped_gains += int((limited != gains)[:, 1:].any(axis=-1).sum())
            self.mantissa[taps], self.exponent[taps] = interpolate(limited, spacing)

    def _within_frame(self, inputs: Integers, elapsed: int) -> Integers:
        """[input, time, IQ] to [output, time, IQ], from `elapsed` samples into the frame."""
        tables, offsets = self.tables, np.arange(inputs.shape[1])

        phase = tables.rotator_phases(self.time)[:, None] + tables.rotator_step[:, None] * offsets
        turn = phasor(phase, fmt.ROTATOR_BITS)
        turned = multiply(inputs[tables.rotator_input], turn, fmt.PHASOR_FRACTION_BITS)
        rotated, clipped = saturate(turned)
        self.clipped_rotators += int(clipped.sum())

        depth = self._lines.shape[1]
        lines = np.hstack([self._lines, np.vstack([inputs, rotated])])
        self._lines = lines[:, len(offsets) :]
        delayed = lines[tables.tap_source[:, None], depth + offsets - tables.tap_delay[:, None]]
        shift = fmt.TAP_SHIFT + fmt.EXPONENT_STEP * self.exponent[:, elapsed + offsets]
        taps = multiply(self.mantissa[:, elapsed + offsets], delayed, shift)

        noise = white_noise(self.program.noise_keys()[:, None], self.time + offsets)
        shift = fmt.TAP_SHIFT + fmt.EXPONENT_STEP * tables.noise_exponent
        total = round_shift(noise * tables.noise_mantissa[:, None, None], shift[:, None, None])
        np.add.at(total, tables.tap_output, taps)

        outputs, clipped = saturate(fmt.round_half_even(total, fmt.SUM_FRACTION_BITS))
        self.clipped += clipped
        return outputs
