"""Impulse and frequency responses, from the gains that the engine multiplies by."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fadeforge.model.program import Program, formats
from fadeforge.model.program.formats import Integers
from fadeforge.model.program.tables import Tables, table_of
from fadeforge.model.support.errors import InputError
from fadeforge.model.support.threads import share
from fadeforge.model.support.units import format_quantity
from fadeforge.model.support.validation import unknown
from fadeforge.runtime.link_resamplers import LinkResamplers
from fadeforge.runtime.runner import ports_by_node
from fadeforge.runtime.tensors import from_tensor

if TYPE_CHECKING:
    from fadeforge.model.twin.gains import GainReader, Gains

Grid = NDArray[np.complex64]

_GAINS_AT_ONCE = 1 << 15  # so that they stay in the second cache
_LEAST_TIMES_AT_ONCE = 64  # since each part starts the Doppler filters afresh


class LinkResponse:
    """Of all the taps from one node to another, from floats in to floats out."""

    def __init__(self, program: Program, source: str, target: str) -> None:
        transmit = _antennas(ports_by_node(program.inputs), source, "transmitter")
        receive = _antennas(ports_by_node(program.outputs), target, "receiver")
        tables, self.program, self.ends = program.tables, program, (source, target)
        ports = np.concatenate([np.arange(len(program.inputs)), tables.rotator_input])
        inputs, outputs = ports[tables.tap_source], tables.tap_output  # by tap
        taps = np.flatnonzero(np.isin(inputs, transmit) & np.isin(outputs, receive))
        rx, tx = np.searchsorted(receive, outputs[taps]), np.searchsorted(transmit, inputs[taps])
        self.shape, self._pairs = (len(receive), len(transmit)), rx * len(transmit) + tx
        self._resamplers = LinkResamplers(program, transmit[0], receive[0])
        self._pairs = self._pairs.repeat(self._resamplers.spread)
        self._scale = (
            program.outputs[receive[0]].full_scale / program.inputs[transmit[0]].full_scale
        )
        self._read: Program = program  # and which of its taps are wanted
        self._taps: Integers | slice = slice(None) if len(taps) == tables.taps else taps
        if program.is_steady and len(taps) < tables.taps:  # a cue would need the rows' numbers
            self._read, self._taps = replace(program, tables=_only(tables, taps)), slice(None)
        self._readers: dict[int, GainReader] = {}  # by thread

    def serves(self, program: Program, source: str, target: str) -> bool:
        """Draws of a steady Program differ only in their seed."""
        own = self.program
        is_draw = own.is_steady and program.cues is own.cues and program.tables is own.tables
        return self.ends == (source, target) and (program is own or is_draw)

    def impulse(self, times: Integers, seed: int) -> "Gains":
        """[time, rx, tx, lag]."""
        delays, gains = self._gains(times, [seed])
        lags = int(delays.max(initial=self.program.latency)) + 1
        (response,) = self._by_column(gains, delays, lags)
        response *= self._scale
        return response.reshape(len(times), *self.shape, lags)

    def frequency_into(
        self,
        grid: Grid,
        times: Integers,
        frequencies: NDArray[np.float64],
        seeds: Sequence[int],
        threads: int,
    ) -> None:
        """Fill [seed, time, rx, tx, frequency], with the latency taken out."""
        cycles = (frequencies / self.program.sample_rate).tobytes()  # in a sample

        def fill(thread: int, part: tuple[slice, slice]) -> None:
            delays, gains = self._gains(times[part[1]], seeds[part[0]], thread)
            if self.program.is_steady and not self.program.clocks:
                delays = delays[:1]
            lags, columns = np.unique(delays, return_inverse=True)
            turns = _turns((lags - self.program.latency).tobytes(), cycles, self._scale)
            taps = self._by_column(gains, columns.reshape(delays.shape), len(lags))
            # A product for each seed, so that its rounding does not depend on the others.
            for own, result in zip(taps, grid[part], strict=True):
                rows = result.reshape(len(own), len(frequencies))
                np.matmul(own.astype(np.complex64), turns, out=rows)

        parts = _parts(len(seeds), len(times), self._read.tables.taps * self._resamplers.spread)
        share(fill, parts, threads if self.program.is_steady else 1)  # one thread makes cues

    def _gains(
        self, times: Integers, seeds: Sequence[int], thread: int = 0
    ) -> tuple[Integers, "Gains"]:
        """Delays [time, tap] and gains [seed, time, tap], for times in any order."""
        return self._resamplers.around(partial(self._tap_gains, seeds=seeds, thread=thread), times)

    def _tap_gains(
        self, times: Integers, seeds: Sequence[int], thread: int
    ) -> tuple[Integers, "Gains"]:
        place: Integers | slice = slice(None)
        if np.any(times[1:] < times[:-1]):
            times, place = np.unique(times, return_inverse=True)
        if thread not in self._readers:
            from fadeforge.model.twin.gains import GainReader  # other engines need not load it

            self._readers[thread] = GainReader(self._read)
        delays, gains = self._readers[thread].read(times, seeds)
        return delays[place][:, self._taps], gains[:, place][..., self._taps]

    def _by_column(self, gains: "Gains", columns: Integers, width: int) -> Iterator["Gains"]:
        """[time and antenna pair, column]: the sum of the taps in each of `columns`.

        One seed at a time, since memory for them all would be new pages for the system to clear.
        """
        times, pairs = gains.shape[1], self.shape[0] * self.shape[1]
        places = ((np.arange(times)[:, None] * pairs + self._pairs) * width + columns).ravel()
        for own in gains:
            sums = np.zeros(times * pairs * width, np.complex128)
            np.add.at(sums, places, own.ravel())
            yield sums.reshape(times * pairs, width)


class Responses:
    """What `Channel` and `Emulator` ask. It keeps the latest link's work for the next question."""

    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._latest: LinkResponse | None = None

    def __reduce__(self) -> tuple[type["Responses"], tuple[int]]:
        return Responses, (self._threads,)

    def impulse(self, program: Program, ends: tuple[str, str], samples: ArrayLike) -> "Gains":
        return self._of(program, ends).impulse(_checked_times(samples), program.seed)

    def frequency(
        self,
        program: Program,
        ends: tuple[str, str],
        samples: ArrayLike,
        frequencies: ArrayLike,
        seeds: Sequence[int],
        redraw: Callable[[int], Program] | None = None,
    ) -> Grid:
        """[seed, time, rx, tx, frequency]. `redraw` is needed if a seed changes any table."""
        link, times = self._of(program, ends), _checked_times(samples)
        hertz = _checked_frequencies(frequencies, program.sample_rate)
        grid = np.empty((len(seeds), len(times), *link.shape, len(hertz)), np.complex64)
        if redraw is None:
            link.frequency_into(grid, times, hertz, seeds, self._threads)
        else:
            for row, seed in zip(grid[:, None], seeds, strict=True):
                self._of(redraw(seed), ends).frequency_into(row, times, hertz, [seed], 1)
        return grid

    def _of(self, program: Program, ends: tuple[str, str]) -> LinkResponse:
        if self._latest is None or not self._latest.serves(program, *ends):
            self._latest = LinkResponse(program, *ends)
        return self._latest


def _antennas(nodes: dict[str, list[int]], name: str, what: str) -> list[int]:
    if name not in nodes:
        raise InputError(unknown(what, str(name), nodes))
    return nodes[name]


def _as_vector(values: ArrayLike, name: str) -> NDArray[Any] | None:
    """None unless they are real numbers along one axis."""
    values = from_tensor(values, name)
    try:
        vector = np.atleast_1d(values)
    except ValueError:
        return None
    return vector if vector.ndim == 1 and vector.dtype.kind in "iuf" else None


def _checked_times(samples: ArrayLike) -> Integers:
    times = _as_vector(samples, "samples")
    if times is None or not np.all(
        (np.floor(times) == times) & (times >= 0) & (times < 2.0**formats.TIME_BITS)
    ):
        raise InputError("samples: expected whole sample numbers from 0 up, as in [0, 1000].")
    return times.astype(np.int64)


def _checked_frequencies(frequencies: ArrayLike, sample_rate: float) -> NDArray[np.float64]:
    hertz = _as_vector(frequencies, "frequencies")
    if hertz is None:
        raise InputError("frequencies: expected a list of numbers in Hz, as in [-15e3, 0, 15e3].")
    if not np.all(np.abs(hertz := hertz.astype(np.float64)) <= sample_rate):
        raise InputError(
            "frequencies: each is counted from the centre, so it must be within the sample rate, "
            f"{format_quantity(sample_rate, 'Hz')}. Subtract the carrier."
        )
    return hertz


def _parts(seeds: int, times: int, taps: int) -> Iterator[tuple[slice, slice]]:
    """Of the seeds and of the times. The cuts in time do not depend on the number of seeds."""
    length = max(_LEAST_TIMES_AT_ONCE, _GAINS_AT_ONCE // max(taps, 1))
    rows = max(1, _GAINS_AT_ONCE // max(min(times, length) * taps, 1))
    for row in range(0, seeds, rows):
        for first in range(0, times, length):
            yield slice(row, row + rows), slice(first, first + length)


@lru_cache(maxsize=2)
def _turns(lags: bytes, cycles: bytes, scale: float) -> Grid:
    """[lag, frequency]: what a tap of gain one adds. Making it takes longer than using it."""
    turns = np.outer(np.frombuffer(lags, np.int64), np.frombuffer(cycles))
    return np.asarray(scale * np.exp(-2j * np.pi * turns), np.complex64)


def _only(tables: Tables, taps: Integers) -> Tables:
    """With just these taps, and the entries and processes that they use."""
    entries = np.flatnonzero(np.isin(tables.mix_tap, taps))
    processes, mix_process = np.unique(tables.mix_process[entries], return_inverse=True)
    rows = {"process": processes, "mix": entries, "tap": taps}
    columns = {
        name: values[rows[table_of(name)]] if table_of(name) in rows else values
        for name, values in tables.columns().items()
    }
    mix_tap = np.searchsorted(taps, columns["mix_tap"])
    return replace(Tables(**columns), mix_tap=mix_tap, mix_process=mix_process)
