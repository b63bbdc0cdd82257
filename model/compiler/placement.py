"""A profile on the sample grid, for one antenna pair: tap gains = weights @ unit processes."""

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fadeforge.model.channels.paths import RAY, Lobe, Path, PathMatrix, Profile, Shape
from fadeforge.model.compiler.fractional_delay import DelayFit, Floats, Indices, fit_delays
from fadeforge.model.planners.request import Band
from fadeforge.model.support import limits
from fadeforge.model.support.errors import InputError
from fadeforge.model.support.units import format_quantity
from fadeforge.model.support.validation import BadKey

Complexes = NDArray[np.complex128]

DELAY_ERROR = 0.97e-4  # of the link's power: -40 dB, less what rounding the mix may add
WHOLE_SAMPLE = 1e-6  # a delay this near to a sample is on it

_TRIES = 6


class Process(NamedTuple):
    """One lobe of a path's fading, or with no `lobe` a steady phasor. Processes with one `name`
    are the same process.
    """

    name: tuple[str | int, ...]  # with the link's stream, it picks the randomness
    lobe: Lobe | None
    width: float  # Hz
    shift: float  # Hz, on top of the link's
    path: int  # the first that uses it
    matrix: PathMatrix | None = None
    random_phase: bool = False

    @property
    def shape(self) -> Shape | None:
        """Of its Doppler filter. A ray has none."""
        return self.lobe.shape if self.lobe and not self.random_phase else None


@dataclass(frozen=True, eq=False)
class Placement:
    """Entry i adds weight[i] * processes[process[i]] to the tap at delays[tap[i]].

    `delays` is [tap], and the other arrays are [entry]. An entry is kept even if its weight is
    zero, so that a cue can write it.
    """

    processes: tuple[Process, ...]
    delays: Indices  # samples, rising; negative ones need latency
    tap: Indices
    process: Indices
    weight: Complexes
    error: float = 0.0  # of the band-limited delays, as a share of the link's power
    # How the paths spread over the taps: (tap, path, weight), and the count of paths.
    spread: tuple[Indices, Indices, Complexes, int] | None = field(default=None, repr=False)

    @property
    def interpolator(self) -> Complexes:
        """[tap, path]: each path's delay as a filter, without its power or phase."""
        assert self.spread is not None
        tap, path, weight, paths = self.spread
        dense = np.zeros((len(self.delays), paths), dtype=np.complex128)
        dense[tap, path] = weight
        return dense

    def delayed(self, samples: int) -> "Placement":
        return _delayed(self, samples) if samples else self


@lru_cache(maxsize=16)  # so that links which shared a placement still do
def _delayed(placement: Placement, samples: int) -> Placement:
    return replace(placement, delays=placement.delays + samples)


def place(profile: Profile, band: Band, delay: float = 0.0, nearest: bool = False) -> Placement:
    """Put each path, `delay` seconds later, at its true delay, or on the `nearest` sample."""
    samples = delay * band.sample_rate
    longest = (
        samples + max((abs(path.delay) for path in profile.paths), default=0) * band.sample_rate
    )
    if longest >= limits.DELAY_SAMPLES - 256:
        most = format_quantity(limits.DELAY_SAMPLES / band.sample_rate, "s")
        raise BadKey(
            "delay",
            f"its longest path, {format_quantity(longest / band.sample_rate, 's')}, is over the "
            f"limit of {limits.DELAY_SAMPLES:,} samples ({most}). Check the delays' units.",
        )
    whole = math.floor(samples + WHOLE_SAMPLE)
    fraction = round(samples - whole, 9)
    return _place(profile.paths, band, fraction, nearest, profile.error_share).delayed(whole)


def place_reduced(
    profile: Profile, band: Band, delay: float, on_grid: bool, method: str
) -> Placement:
    """As `place`, for what a method chose. Reduced taps are delayed by whole samples, together."""
    if on_grid and method != "nearest":
        delay = math.floor(delay * band.sample_rate + 0.5) / band.sample_rate
    return place(profile, band, delay, nearest=on_grid)


@lru_cache(maxsize=64)  # a mesh has many links with one profile
def _place(
    paths: tuple[Path, ...], band: Band, fraction: float, nearest: bool, error_share: float
) -> Placement:
    delays = np.array([path.delay for path in paths]) * band.sample_rate + fraction
    powers = np.array([path.power for path in paths])
    rounded = np.floor(delays + 0.5 + WHOLE_SAMPLE)
    on_grid = nearest | (np.abs(delays - rounded) <= WHOLE_SAMPLE)
    delays = np.where(on_grid, rounded, delays)
    processes, parts = _split_into_processes(paths, delays)
    heard = np.flatnonzero(powers > 0)
    if on_grid[heard].all():
        fit = DelayFit(rounded[heard].astype(np.int64), heard, np.ones(len(heard)), 0.0)
        return _assemble(processes, parts, fit, fit.weight.astype(np.complex128), len(paths))

    # The fit takes paths to be uncorrelated. Those that share a process are not, so check.
    carried = np.bincount(parts.path, np.abs(parts.amplitude) ** 2, len(paths))
    shared = len(parts.process) > len(processes) or np.any(abs(carried - powers) > 1e-9 * powers)
    allowed = DELAY_ERROR * error_share
    centre = (band.low + band.high) / 2 / band.sample_rate
    for _ in range(_TRIES):
        found = fit_delays(delays[heard], powers[heard], band.width / band.sample_rate, allowed)
        if found is None:
            break
        fit = replace(found, path=heard[found.path])
        weight = fit.weight * np.exp(2j * np.pi * centre * (fit.delay - delays[fit.path]))
        placement = _assemble(processes, parts, fit, weight, len(paths))
        error = _coherent_error(placement, parts, delays, band) if shared else fit.error
        if error <= DELAY_ERROR:
            return replace(placement, error=error)
        allowed = max(min(allowed, fit.error) * 0.8 * DELAY_ERROR / error, 1e-12)
    raise BadKey(
        "method",
        f"delays between samples cannot be made right over {format_quantity(band.width, 'Hz')} at "
        f"{format_quantity(band.sample_rate, 'S/s')}. Narrow `bandwidth` to "
        f"{format_quantity(0.9 * band.width, 'Hz')}, or set "
        'method = "nearest".',
    )


@dataclass(frozen=True, eq=False)
class _Parts:
    """Part i: path[i] has amplitude[i] of process[i]."""

    path: Indices
    process: Indices
    amplitude: Complexes


def _split_into_processes(
    paths: tuple[Path, ...], delays: Floats
) -> tuple[tuple[Process, ...], _Parts]:
    processes: dict[object, tuple[int, Process]] = {}
    parts: list[tuple[int, int, complex]] = []

    def add(process: Process, amplitude: complex) -> None:
        key = process.name, process.matrix
        number, _ = processes.setdefault(key, (len(processes), process))
        parts.append((process.path, number, amplitude))

    # Independent paths that differ only in power add up to one process.
    alike: dict[object, list[int]] = {}
    for index, path in enumerate(paths):
        if path.scattered_power:
            key = (delays[index], path.doppler, path.spectrum, path.shift, path.matrix)
            alike.setdefault(index if path.mix else key, []).append(index)
    for index, *others in alike.values():
        path = paths[index]
        power = path.scattered_power + sum(paths[other].scattered_power for other in others)
        sources = [(("source", source), weight) for source, weight in path.mix]
        for source, weight in sources or [(("path", index), 1.0)]:
            for number, lobe in enumerate(path.spectrum):
                width, shift = lobe.width * path.doppler, path.shift + lobe.centre * path.doppler
                matrix, is_ray = lobe.matrix or path.matrix, lobe.shape == RAY
                process = Process((*source, number), lobe, width, shift, index, matrix, is_ray)
                add(process, weight * math.sqrt(power * lobe.power))
    for index, path in enumerate(paths):
        if path.steady_power > 0:
            shift = path.shift + path.steady_shift + 0.0
            name = ("phase", index) if path.random_phase else ("steady", repr(shift))
            process = Process(name, None, 0.0, shift, index, path.matrix, path.random_phase)
            add(process, math.sqrt(path.steady_power) * np.exp(1j * path.phase))
    path_of, process_of, amplitude = zip(*parts, strict=True) if parts else ((), (), ())
    return tuple(process for _, process in processes.values()), _Parts(
        np.array(path_of, np.int64), np.array(process_of, np.int64), np.array(amplitude, complex)
    )


def _assemble(
    processes: tuple[Process, ...], parts: _Parts, fit: DelayFit, weight: Complexes, paths: int
) -> Placement:
    delays, tap = np.unique(fit.delay, return_inverse=True)
    part, entry = join(parts.path, fit.path)
    limits.check(len(part), limits.MIX_ENTRIES, "mix entries")
    rows, columns, sums = add_duplicates(
        tap[entry], parts.process[part], parts.amplitude[part] * weight[entry]
    )
    return Placement(processes, delays, rows, columns, sums, 0.0, (tap, fit.path, weight, paths))


def join(keys: Indices, rising: Indices) -> tuple[Indices, Indices]:
    """Every (i, k) with keys[i] == rising[k]."""
    first, stop = np.searchsorted(rising, keys), np.searchsorted(rising, keys, side="right")
    counts = stop - first
    left = np.repeat(np.arange(len(keys)), counts)
    return left, np.arange(len(left)) + np.repeat(first - np.cumsum(counts) + counts, counts)


def add_duplicates(
    rows: Indices, columns: Indices, values: Complexes
) -> tuple[Indices, Indices, Complexes]:
    """A sparse matrix with one entry in each place, in order of row."""
    span = int(columns.max(initial=0)) + 1
    places, place = np.unique(rows * span + columns, return_inverse=True)
    sums = np.zeros(len(places), dtype=np.complex128)
    np.add.at(sums, place, values)
    return places // span, places % span, sums


def _coherent_error(placement: Placement, parts: _Parts, delays: Floats, band: Band) -> float:
    """The mean error over the band as a share of the true power, process by process."""
    error = power = 0.0
    true_order = np.argsort(parts.process, kind="stable")
    tap_order = np.argsort(placement.process, kind="stable")
    numbers = np.arange(1, len(placement.processes))
    for true, placed in zip(
        np.split(true_order, np.searchsorted(parts.process[true_order], numbers)),
        np.split(tap_order, np.searchsorted(placement.process[tap_order], numbers)),
        strict=True,
    ):
        taps = placement.delays[placement.tap[placed]].astype(np.float64)
        at = np.concatenate([delays[parts.path[true]], taps])
        gains = np.concatenate([parts.amplitude[true], -placement.weight[placed]])
        error += _power_in_band(at, gains, band)
        power += _power_in_band(at[: len(true)], gains[: len(true)], band)
    if power <= 1e-9 * float(np.sum(np.abs(parts.amplitude) ** 2)):
        raise InputError("its paths cancel across the whole band. Change a phase or a delay.")
    return max(error, 0.0) / power


def _power_in_band(delays: Floats, gains: Complexes, band: Band) -> float:
    centred = gains * np.exp(-1j * np.pi * (band.low + band.high) / band.sample_rate * delays)
    width, total = band.width / band.sample_rate, 0.0
    for start in range(0, len(delays), 256):
        overlap = np.sinc(width * (delays[start : start + 256, None] - delays))
        for part in (centred.real, centred.imag):
            total += part[start : start + 256] @ overlap @ part
    return total
