"""One link, on arrays."""

import copy
import reprlib
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fadeforge.model.channels.antennas import count_ports
from fadeforge.model.program import Program
from fadeforge.model.program.formats import FULL_SCALE
from fadeforge.model.support import limits, units
from fadeforge.model.support.errors import InputError
from fadeforge.model.support.validation import reading
from fadeforge.model.twin.batch import BatchTwin
from fadeforge.recordings.analytic import AnalyticFilter
from fadeforge.recordings.datatype import Datatype
from fadeforge.recordings.recording import refuse_non_finite
from fadeforge.runtime import gains
from fadeforge.runtime.arrays import (
    as_numbers,
    as_signals,
    complex_from,
    is_pairs,
    without_lone_axis,
)
from fadeforge.runtime.clipping import Clipping
from fadeforge.runtime.engines import launcher
from fadeforge.runtime.input_check import StreamCheck
from fadeforge.runtime.live import LiveRunner
from fadeforge.runtime.loading import checked_seed, checked_seeds
from fadeforge.runtime.locking import Locked, exclusive
from fadeforge.runtime.measuring import Measurement, measure_input
from fadeforge.runtime.one_link import SOURCE, TARGET, LinkLevels, OneLink, SampleForm
from fadeforge.runtime.one_link_check import OneLinkCheck
from fadeforge.runtime.remedies import Settings
from fadeforge.runtime.responses import Responses
from fadeforge.runtime.runner import Runner, Signals
from fadeforge.runtime.tensors import library_of, to_tensor
from fadeforge.runtime.warning import warn

Quantity = float | str  # a number in the base unit, or text with its unit
_Passed = tuple[NDArray[Any], Clipping, Signals]  # the output, what clipped, and the input

_AUDIO_16 = Datatype("i", 16, is_complex=False)
_form = cache(SampleForm)  # each call needs one
_FEW_ANTENNAS = 8  # with more columns than this and than rows, the input is likely on its side
_FASTEST_AUDIO = 192e3  # samples a second
_KEPT_DOPPLERS = 16  # plans, for a loop that draws its Doppler from a list


class Channel(Locked):
    """One link, called on an array: `y = Channel("eva", sample_rate=1.92e6, doppler=70)(x)`.

    `keys` are those of a scenario's link and its model. `level` is the input's power while it
    transmits, in dB above an amplitude of 1. Unless it is given, it is measured on the first call
    that is not silent, and then held. It sets the noise for `snr`, and the headroom. By default
    both ends have as many antennas as the input has columns.

    Two Channels with one seed share their fading and their noise. Calls from several threads take
    turns, and a copy or a pickle goes on from the same sample with the same bits.
    """

    def __init__(
        self,
        model: str | None = None,
        *,
        sample_rate: Quantity,
        snr: Quantity | None = None,
        snr_bandwidth: Quantity | None = None,
        level: Quantity | None = None,
        bandwidth: Quantity | tuple[Quantity, Quantity] | None = None,
        seed: int = 0,
        tx_antennas: int | Sequence[int] | None = None,
        rx_antennas: int | Sequence[int] | None = None,
        threads: int = 1,
        **keys: Any,
    ) -> None:
        super().__init__()
        if isinstance(tx_antennas, Sequence) and not isinstance(tx_antennas, str):
            keys["tx_antennas"], tx_antennas = tx_antennas, len(tx_antennas)  # which of a file's
        if tx_antennas is None and keys.get("tx_array") is not None:
            tx_antennas = count_ports(keys["tx_array"], "tx_array")
        self._keys = keys | {
            "model": model,
            "sample_rate": sample_rate,
            "snr_bandwidth": snr_bandwidth,
            "bandwidth": bandwidth,
            "seed": seed,
            "rx_antennas": rx_antennas,
        }
        self._link = OneLink(self._keys, SampleForm(1 if tx_antennas is None else tx_antennas))
        self._infers_antennas = tx_antennas is None
        for note in self._link.notes:
            warn(note)
        self._launch, self._threads = launcher("twin", threads), threads
        self._responses = Responses(threads)
        self._by_doppler: dict[tuple[str, SampleForm], OneLink] = {}
        self._seed = self._link.seed
        self._noise_seed: int | None = None
        self._levels, self._has_level = LinkLevels(level_db=0.0), False
        self._analytic: AnalyticFilter | None = None
        self._silence: NDArray[Any] | None = None  # no samples, in the form of the last input
        self._library: str | None = None  # that made it, if it was a tensor
        self._warned: str | None = None
        self._check = StreamCheck()
        self.reset(snr=snr, level=level)

    @exclusive
    def __repr__(self) -> str:
        model = self._keys["model"]
        state = {
            "seed": self._seed,
            "noise_seed": self._noise_seed,
            "snr": self._levels.snr_db,
            "level": self.level and round(self.level, 2),
        }
        shown = [f"{k}={reprlib.repr(v)}" for k, v in (self._keys | state).items() if v is not None]
        shown = [repr(model)] * bool(model) + [k for k in shown if not k.startswith("model=")]
        return f"<Channel({', '.join(shown)}) at sample {self.time:,}>"

    @property
    def program(self) -> Program:
        """What is being run, for `save`. Its nodes are "tx" and "rx"."""
        return self._runner.program

    @property
    def latency(self) -> int:
        """Samples by which the output is late, on top of the link's own delay."""
        return self.program.latency + (self._analytic.delay if self._analytic else 0)

    @property
    def time(self) -> int:
        """The number of the next sample."""
        return self._runner.time

    @property
    def level(self) -> float | None:
        """The level that is held, in dB. None until it is given or measured."""
        return self._levels.level_db if self._has_level else None

    @property
    @exclusive
    def noise_power(self) -> float | None:
        """The mean of |noise|**2 at each antenna. None while an `snr` still awaits the level."""
        if self._levels.snr_db is not None and not self._has_level:
            return None
        power = gains.noise_powers(self.program, self.program.tables)[TARGET]
        return power / 2 if self._analytic else power

    @exclusive
    def __call__(self, samples: ArrayLike) -> NDArray[Any]:
        """As many samples as are given, in their form. The next call goes on in time.

        They are complex (samples,) or (samples, antennas), or int16 with a last axis of I and Q.
        Real samples are audio: they are made analytic, which adds latency, and come back real.
        """
        array, self._library = as_numbers(samples, "the input"), library_of(samples)
        return to_tensor(self._process(array), self._library)

    @exclusive
    def batch(self, samples: ArrayLike, seeds: Iterable[int]) -> NDArray[Any]:
        """A draw for each row of x[batch, samples, ...]: the bits of `reset(seeds[k])` and a call.

        The channel's own time, seed and delay line stay as they were.
        """
        rows, draws = as_numbers(samples, "the input"), checked_seeds(seeds)
        if rows.ndim < 2 or len(rows) != len(draws) or not draws:
            raise InputError(
                f"there are {len(draws):,} seeds, and the input has the shape {rows.shape}. "
                "Give one seed for each row of (batch, samples) or (batch, samples, antennas)."
            )
        output = self._batch(rows, draws)
        if 0 < rows.shape[1] <= self.latency:
            advice = ", or give a shorter clock_reserve" if self.program.clocks else ""
            warn(
                f"each row of {rows.shape[1]:,} samples ends within the latency of "
                f"{self.latency:,}, before its signal arrives. Pad the rows with zeros{advice}."
            )
        return to_tensor(output, library_of(samples))

    @exclusive
    def flush(self) -> NDArray[Any]:
        """What is still in the delay line: the output of as much silence as the longest delay."""
        like = self._silence
        if like is None:
            like = without_lone_axis(np.zeros((0, self._link.form.tx_antennas), np.complex64))
        length = self.program.reach(self.time) + self.latency - self.program.latency
        silence = np.zeros((length, *like.shape[1:]), like.dtype)
        return to_tensor(self._process(silence), self._library)

    @exclusive
    def reset(
        self,
        seed: int | None = None,
        *,
        snr: Quantity | None = None,
        level: Quantity | None = None,
        doppler: Quantity | None = None,
        noise_seed: int | None = None,
    ) -> None:
        """Go back to time 0 with an empty delay line. What is not given stays as it was.

        A `seed` draws the fading and the noise. With a `noise_seed`, the noise is that seed's.
        """
        levels, has_level = self._levels, self._has_level or level is not None
        if noise_seed is not None:
            noise_seed = checked_seed(noise_seed, "noise_seed")
        elif seed is None:
            noise_seed = self._noise_seed
        seed = self._seed if seed is None else checked_seed(seed)
        if snr is not None:
            with reading("snr"):
                snr_db = None if snr == np.inf else units.parse_quantity(snr, units.DECIBELS)
            levels = replace(levels, snr_db=snr_db)
        if level is not None:
            with reading("level"):
                levels = replace(levels, level_db=units.parse_quantity(level, units.LEVEL), peak=0)
        keys, link = self._keys, self._link
        if doppler is not None:
            keys = keys | {"doppler": doppler, "speed": None}
            link = self._link_at_doppler(keys)
        self._start(_drawn(link, keys, seed), levels, has_level, (seed, noise_seed), time=0)
        self._keys = keys
        if level is not None:
            self._check = StreamCheck()
        if self._analytic:
            self._analytic.reset()

    @exclusive
    def impulse_response(self, samples: ArrayLike | None = None) -> NDArray[np.complex128]:
        """h[time, rx, tx, lag] at these sample numbers, by default the next one.

        It holds the gain and the latency: y[n, rx] is the sum of h[n, rx, tx, lag] x[n - lag, tx],
        plus noise. For audio, x is the analytic input and the output is the real part of y.
        """
        times = self.time if samples is None else samples
        response = self._responses.impulse(self.program, (SOURCE, TARGET), times)
        if self._analytic:
            return np.pad(response, [(0, 0)] * 3 + [(self._analytic.delay, 0)])
        return response

    @exclusive
    def frequency_response(
        self, samples: ArrayLike, frequencies: ArrayLike, seeds: Iterable[int] | None = None
    ) -> NDArray[np.complex64]:
        """H[time, rx, tx, frequency] at these sample numbers, and these Hz from the centre.

        It is the transform of `impulse_response`, with the latency taken out. With `seeds` there is
        a first axis more, whose row k is what `reset(seeds[k])` would give.
        """
        draws, redraw = [self._seed] if seeds is None else checked_seeds(seeds), None
        if seeds is not None and (self._link.draws_paths or not self.program.is_steady):
            redraw = self._redrawn
        ends = SOURCE, TARGET
        grid = self._responses.frequency(self.program, ends, samples, frequencies, draws, redraw)
        result: NDArray[np.complex64] = grid[0] if seeds is None else grid
        return to_tensor(result, library_of(frequencies))

    def _link_at_doppler(self, keys: dict[str, Any]) -> OneLink:
        key = repr(keys["doppler"]), self._link.form
        if key not in self._by_doppler:
            link = OneLink(keys | {"seed": self._seed}, self._link.form)
            for note in (note for note in link.notes if note not in self._link.notes):
                warn(note)
            if len(self._by_doppler) == _KEPT_DOPPLERS:
                del self._by_doppler[next(iter(self._by_doppler))]
            self._by_doppler[key] = link
        return self._by_doppler[key]

    def _redrawn(self, seed: int) -> Program:
        link = _drawn(self._link, self._keys, seed)
        return _program_of(link, self._levels, self._has_level, seed)

    def _start(
        self,
        link: OneLink,
        levels: LinkLevels,
        has_level: bool,
        seeds: tuple[int, int | None],
        time: int,
    ) -> None:
        """`seeds` has the seed and any noise seed. Nothing changes unless all goes well."""
        seed, noise_seed = seeds
        program = _program_of(link, levels, has_level, seed)
        if noise_seed not in (None, seed):
            program = replace(program, noise_seed=noise_seed)
        runner = LiveRunner(self._launch, program, time)
        self._link, self._levels, self._has_level, self._seed = link, levels, has_level, seed
        self._runner, self._noise_seed = runner, noise_seed
        if has_level and (warning := link.rounding_warning(levels, program)):
            if warning != self._warned:
                warn(warning)
            self._warned = warning

    def _process(self, array: NDArray[Any]) -> NDArray[Any]:
        values, measured = self._take_up(array)
        output, clipping, sent = self._through(self._runner, array, values)
        self._silence = array[:0].copy()
        self._warn_of_input(clipping, sent, measured)
        return output

    def _batch(self, rows: NDArray[Any], seeds: list[int]) -> NDArray[Any]:
        first = 0 if self._has_level else int(rows.reshape(len(rows), -1).any(axis=1).argmax())
        if first:  # as in a loop, there is no noise until a row has given the level
            parts = slice(first), slice(first, None)
            return np.concatenate([self._batch(rows[part], seeds[part]) for part in parts])
        _, measured = self._take_up(rows[0])
        if self._analytic or self._link.draws_paths or not BatchTwin.can_run(self.program):
            outputs, clippings, sent_rows = zip(*self._row_by_row(rows, seeds), strict=True)
            output, sent = np.stack(outputs), np.concatenate(sent_rows)
            clipping = sum(clippings, Clipping())
        else:
            runner = Runner(partial(BatchTwin, seeds=seeds, threads=self._threads), self.program)
            joined = rows.reshape(len(rows) * rows.shape[1], *rows.shape[2:])
            output, clipping, sent = self._through(runner, joined)
            output = output.reshape(*rows.shape[:2], *output.shape[1:])
        self._warn_of_input(clipping, sent, measured)
        return output

    def _row_by_row(self, rows: NDArray[Any], seeds: list[int]) -> Iterable[_Passed]:
        for row, seed in zip(rows, seeds, strict=True):
            runner, analytic = Runner(self._launch, self._redrawn(seed)), self._analytic
            try:
                if analytic:
                    self._analytic = copy.copy(analytic)
                    self._analytic.reset()
                passed = self._through(runner, row)
            finally:
                self._analytic = analytic
                runner.close()
            yield passed

    def _take_up(self, array: NDArray[Any]) -> tuple[NDArray[Any] | None, Measurement | None]:
        """Adapt to an input. Gives it as floats and its measurement, if those had to be made."""
        form = self._form_of(array)
        values = self._as_floats(array, form) if form.real_in or not self._has_level else None
        measured = None if self._has_level or values is None else measure_input([values])
        if form != self._link.form or not self._has_level:
            self._adapt(form, measured)
        return values, measured

    def _through(
        self, runner: Runner, array: NDArray[Any], values: NDArray[Any] | None = None
    ) -> _Passed:
        form, full_scale = self._link.form, runner.program.inputs[0].full_scale
        if self._analytic:
            values = self._as_floats(array, form) if values is None else values
            signals = self._analytic.process_floats(values, full_scale)
        elif form.integers_in and full_scale != 1:
            signals = self._as_floats(array, form)
        else:
            signals = as_signals(array, form.tx_antennas, "the input")
        output = runner.process({SOURCE: signals}, len(signals), form.pairs_out)[TARGET]
        clipping = runner.take_clipping()
        if self._analytic:
            output, clipped = self._as_audio(output, array.dtype)
            sent = Counter({SOURCE: self._analytic.take_clipped()})
            clipping += Clipping(sent, Counter({TARGET: clipped}))
        has_antenna_axis = array.ndim > 1 + form.pairs_out
        output = output if has_antenna_axis else without_lone_axis(output)
        return output, clipping, signals if values is None else values

    def _warn_of_input(
        self, clipping: Clipping, sent: Signals, measured: Measurement | None
    ) -> None:
        if clipping:
            warn(self._clipping_warning(clipping))
        if measured is None:
            self._check.add(SOURCE, len(sent), sent.__getitem__)
        if self._check.is_due or (measured and self._has_level):
            check = OneLinkCheck(self._link, self._levels, self.program, _as_arguments)
            for warning in self._check.new_warnings(
                check, {SOURCE: measured} if measured else None
            ):
                warn(warning)

    def _form_of(self, array: NDArray[Any]) -> SampleForm:
        antennas, is_16 = self._link.form.tx_antennas, is_pairs(array)
        if array.dtype.kind in "iu" and not is_16:
            raise InputError(
                f"the input is {array.dtype}, and the only integers that are taken are int16. "
                "For symbols, use astype(complex)."
            )
        real = array.dtype.kind == "f" or (is_16 and array.ndim == 1)
        pairs = is_16 and not real
        given = array.shape[1] if array.ndim == 2 + pairs else 1
        # Two real columns are more likely to be I and Q than the audio of two antennas.
        most = min(limits.ANTENNAS, max(_FEW_ANTENNAS, len(array) - 1))
        if self._infers_antennas and not self.time and not real and 1 <= given <= most:
            antennas = given
        return _form(antennas, real, real, is_16, pairs)

    def _as_floats(self, array: NDArray[Any], form: SampleForm) -> NDArray[Any]:
        """[time, antenna], with integers as fractions of full scale."""
        if form.real_in:
            reals = array / (FULL_SCALE if form.integers_in else 1)
            values = as_signals(reals, form.tx_antennas, "the input").real
        else:
            values = as_signals(array, form.tx_antennas, "the input")
            if form.integers_in:
                values = complex_from(values)
        refuse_non_finite(values, "the input")
        return values

    def _adapt(self, form: SampleForm, measured: Measurement | None) -> None:
        """Take up the input's form, and its level once it has one."""
        link, levels, has_level = self._link, self._levels, self._has_level
        if form != link.form:
            if self.time:
                raise InputError(
                    "the input's type has changed in the middle of a run. Call reset() first."
                )
            link = OneLink(self._keys | {"seed": self._seed}, form)
        if measured and (level := measured.level).power:
            levels, has_level = replace(levels, level_db=level.db, peak=level.peak), True
        if link is self._link and not has_level:
            return
        is_new = link is not self._link
        self._start(link, levels, has_level, (self._seed, self._noise_seed), self.time)
        if is_new:
            self._check = StreamCheck()
            rate, antennas = link.sample_rate, form.tx_antennas
            self._analytic = AnalyticFilter(rate, antennas) if form.real_in else None
            if form.real_in and rate > _FASTEST_AUDIO and self._keys["bandwidth"] is None:
                warn(
                    "real samples are taken as audio: made analytic, and given back real. If they "
                    "are baseband with no Q, use astype(complex). If not, give their bandwidth."
                )

    @staticmethod
    def _as_audio(output: Signals, dtype: np.dtype[Any]) -> tuple[NDArray[Any], int]:
        """The real part, and how many of its samples clipped."""
        if dtype.kind == "f":
            return np.ascontiguousarray(output.real), 0
        stored, clipped = _AUDIO_16.encode(output.real)
        return stored.reshape(output.shape), clipped

    def _clipping_warning(self, clipping: Clipping) -> str:
        if self._link.form.integers_in and not clipping.inputs.total():
            advice = "int16 has no room for them: lower the gain, or give floats."
        elif self._link.has_converter:
            advice = "With adc_bits, full scale is an amplitude of 1: lower the input or the gain."
        else:
            advice = (
                f"The headroom suits a level of {self._levels.level_db:.1f} dB: "
                "give a higher one with reset(level=...)."
            )
        return f"{clipping.total:,} samples clipped. {advice}"


def _drawn(link: OneLink, keys: dict[str, Any], seed: int) -> OneLink:
    """The same link, unless its model draws its paths from the seed."""
    is_other = link.draws_paths and seed != link.seed
    return OneLink(keys | {"seed": seed}, link.form) if is_other else link


def _program_of(link: OneLink, levels: LinkLevels, has_level: bool, seed: int) -> Program:
    if not has_level:
        levels = replace(levels, snr_db=None, awaits_snr=levels.snr_db is not None)
    return link.program(levels, seed)


def _as_arguments(settings: Settings) -> str:
    arguments = ", ".join(f"{k}={v if v[0] == '[' else repr(v)}" for k, v in settings.items())
    return f"Call reset({arguments})." if "level" in settings else f"Give Channel({arguments})."
