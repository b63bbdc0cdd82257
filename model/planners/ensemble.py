"""Every frequency response that a channel can take, and how likely each is.

H(f) = scattered(f) . u + steady(f) . exp(j phi)

u is standard complex Gaussian. Steady parts that turn at one rate keep their relative phase and
form one column; each column's phi is uniform and independent, over a long run or over seeds.
"""

import hashlib
import math
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from fadeforge.model.channels.paths import Path, Profile, Shape, Spectrum
from fadeforge.model.planners.request import Band

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]

# Primes, so that evenly spaced delays do not alias onto each other.
COARSE_GRID, _FIXED_GRID = 17, 4093
_GRID_SIZES = (17, 23, 31, 43, 61, 89, 127, 179, 251, 359, 509, 727, 1021)
_FEW_PATHS = 6
_SECOND_MOMENTS = {"jakes": 1 / 2, "flat": 1 / 3, "gaussian": 1 / 4, "ray": 0.0}


@dataclass(frozen=True)
class FrequencyResponses:
    """H(f) on a grid. Leading axes, if any, count channels that share the grid."""

    weights: Floats  # [frequency]: the share of the band that each stands for
    scattered: Complexes  # [..., frequency, source]
    steady: Complexes  # [..., frequency, column]


@dataclass(frozen=True, eq=False)
class Ensemble:
    """A profile in a band, at unit total power."""

    profile: Profile
    band: Band
    # As placed by an interpolator: the taps' delays in samples, and weights [tap, path].
    placed: tuple[NDArray[np.int64], Complexes] | None = None

    @cached_property
    def delays(self) -> Floats:
        """In samples, after the first path."""
        delays = np.array([path.delay for path in self.profile.paths])
        return np.asarray(np.round((delays - delays.min()) * self.band.sample_rate, 6))

    @cached_property
    def shares(self) -> Floats:
        return np.asarray(
            np.array([path.power for path in self.profile.paths]) / self.profile.power
        )

    @cached_property
    def scattered_shares(self) -> Floats:
        powers = np.array([path.scattered_power for path in self.profile.paths])
        return np.asarray(powers / self.profile.power)

    @cached_property
    def steady_columns(self) -> tuple[Complexes, Floats]:
        """Amplitudes [path, column], and each column's shift in hertz."""
        columns: dict[tuple[float, int], Complexes] = {}
        for index, path in enumerate(self.profile.paths):
            if path.steady_power > 0:
                key = (path.shift + path.steady_shift, index if path.random_phase else -1)
                column = columns.setdefault(key, np.zeros(len(self.shares), complex))
                amplitude = np.sqrt(self.shares[index] - self.scattered_shares[index])
                column[index] = amplitude * np.exp(1j * path.phase)
        amplitudes = np.array(list(columns.values()), complex).reshape(-1, len(self.shares))
        return amplitudes.T, np.array([shift for shift, _ in columns])

    @cached_property
    def _correlated_root(self) -> Complexes | None:
        if not any(path.mix for path in self.profile.paths):
            return None
        values, vectors = np.linalg.eigh(self.profile.covariance() / self.profile.power)
        root: Complexes = (vectors * np.sqrt(values.clip(0))) @ vectors.conj().T
        return root

    @property
    def scattered_root(self) -> Complexes:
        """[path, source]: the scattered gains are this times independent unit Gaussians."""
        if self._correlated_root is not None:
            return self._correlated_root
        return np.diag(np.sqrt(self.scattered_shares + 0j))[:, self.scattered_shares > 0]

    @cached_property
    def is_stationary(self) -> bool:
        """Whether every frequency has the same statistics: no two paths add coherently."""
        columns = np.count_nonzero(self.steady_columns[0], axis=0)
        return self._correlated_root is None and bool(np.all(columns <= 1))

    @cached_property
    def span(self) -> float:
        """Samples between the paths that hold all but the first and last 0.2% of the power."""
        order = np.argsort(self.delays)
        ends = np.searchsorted(np.cumsum(self.shares[order]), [0.002, 0.998])
        return float(np.ptp(self.delays[order][ends])) or float(self.rms_delay_spread)

    @cached_property
    def key(self) -> bytes:
        """Equal for channels whose snapshots are alike, whatever their Doppler and gain."""
        parts = [self.delays, self.scattered_shares, self.steady_columns[0], *(self.placed or ())]
        if self._correlated_root is not None:
            parts.append(self._correlated_root)
        band = [self.band.sample_rate, self.band.low, self.band.high]
        numbers = np.concatenate([band, *map(np.shape, parts), *map(np.ravel, parts)]).view(float)
        return hashlib.blake2b((np.rint(numbers * 1e9) + 0.0).tobytes(), digest_size=16).digest()

    @cached_property
    def rms_delay_spread(self) -> float:
        """In samples."""
        return float(rms_spread(self.delays, self.shares))

    def path_responses(self, frequencies: Floats) -> Complexes:
        """[frequency, path] for frequencies in cycles a sample."""
        if self.placed is None:
            return delay_responses(frequencies, self.delays)
        delays, spread = self.placed
        return delay_responses(frequencies, delays.astype(float)) @ spread

    def grid(self, fine: bool = False) -> tuple[Floats, Floats]:
        """Enough frequencies to search with or, if `fine`, to certify a BER of 1e-4 to 0.02 dB."""
        # No fading fills the nulls of a fixed response, and they set its BER.
        fixed = not self.scattered_shares.any() and self.steady_columns[0].shape[1] == 1
        # A few paths make narrow nulls right across the band; many paths average theirs out.
        narrow = fine and 2 < len(self.delays) <= _FEW_PATHS
        fewest = _FIXED_GRID if fixed else 31
        return frequency_grid(
            self.band, self.delays, self.shares, self.placed is None, fewest, narrow
        )

    def responses(self, grid: tuple[Floats, Floats] | None = None) -> FrequencyResponses:
        frequencies, weights = grid or self.grid()
        paths = self.path_responses(frequencies)
        if self._correlated_root is not None:
            scattered = paths @ self._correlated_root
        else:
            fading = self.scattered_shares > 0
            scattered = paths[:, fading] * np.sqrt(self.scattered_shares[fading])
        if scattered.shape[1] > len(weights):  # no more sources than frequencies can matter
            scattered = np.linalg.qr(scattered.conj().T).R.conj().T
        return FrequencyResponses(weights, scattered, paths @ self.steady_columns[0])

    @cached_property
    def scattered_doppler(self) -> tuple[float, float]:
        """The mean and the rms width of the scattered power's spectrum, in hertz."""
        if not self.scattered_shares.any():
            return 0.0, 0.0
        means, widths = np.array([doppler_moments(path) for path in self.profile.paths]).T
        mean = np.average(means, weights=self.scattered_shares)
        variance = np.average(widths**2 + (means - mean) ** 2, weights=self.scattered_shares)
        return float(mean), float(np.sqrt(variance))


def delay_responses(frequencies: Floats, delays: Floats) -> Complexes:
    """[frequency, delay]. Single precision is ten times faster, and enough for part of a turn."""
    turns = np.outer(frequencies, delays)
    angle = (2 * np.pi * (np.rint(turns) - turns)).astype(np.float32)
    responses = np.empty(angle.shape, complex)
    responses.real, responses.imag = np.cos(angle), np.sin(angle)
    return responses


def nearest_sample(delay: float, band: Band) -> int:
    """A delay half way between two samples goes to the later, whatever its rounding error."""
    return math.floor(delay * band.sample_rate + 0.5 + 1e-6)


def on_samples(profile: Profile, band: Band) -> Profile:
    return Profile(
        tuple(
            replace(path, delay=nearest_sample(path.delay, band) / band.sample_rate)
            for path in profile.paths
        )
    )


def frequency_grid(
    band: Band,
    delays: Floats,
    shares: Floats,
    periodic: bool = True,
    fewest: int = 31,
    narrow_nulls: bool = False,
) -> tuple[Floats, Floats]:
    """Frequencies in cycles a sample, and weights, that average a function of H over the band.

    Whole delays with a common factor repeat their response. One period then stands for all, each
    frequency weighted by how often the band covers it. With `COARSE_GRID` as the fewest, any
    profile gets half its usual number.
    """
    low, width = band.low / band.sample_rate, band.width / band.sample_rate
    if periodic and not delays.any():
        return np.array([low + width / 2]), np.ones(1)
    extent = width
    if periodic and np.array_equal(delays, np.round(delays)):
        extent = min(width, 1 / int(np.gcd.reduce(delays.astype(np.int64))))
    order = np.argsort(delays)
    first, last = delays[order][np.searchsorted(np.cumsum(shares[order]), [0.002, 0.998])]
    ripples = (last - first) * extent
    wanted = 16 * ripples if narrow_nulls else min(10 * ripples, 3 * ripples + 40)
    wanted = min(wanted / 2, 127) if fewest == COARSE_GRID else wanted
    size = max(next((size for size in _GRID_SIZES if size >= wanted), _GRID_SIZES[-1]), fewest)
    whole, part = divmod(width / extent, 1)
    weights = whole + np.clip(part * size - np.arange(size), 0, 1)
    return low + extent * (np.arange(size) + 0.5) / size, weights / weights.sum()


def rms_spread(delays: Floats, shares: Floats) -> Floats:
    """Over the last axis of `shares`, which sums to one."""
    spread: Floats = np.sqrt(np.maximum(shares @ delays**2 - (shares @ delays) ** 2, 0))
    return spread


def doppler_moments(path: Path) -> tuple[float, float]:
    """The mean and the rms width of a path's scattered spectrum, in hertz."""
    mean, width = _spectrum_moments(path.spectrum)
    return path.shift + path.doppler * mean, path.doppler * width


@cache
def _spectrum_moments(spectrum: Spectrum) -> tuple[float, float]:
    mean = sum(lobe.power * lobe.centre for lobe in spectrum)
    variance = sum(
        lobe.power * ((lobe.centre - mean) ** 2 + lobe.width**2 * _second_moment(lobe.shape))
        for lobe in spectrum
    )
    return mean, variance**0.5


def _second_moment(shape: Shape) -> float:
    if not shape.density:
        return _SECOND_MOMENTS[shape.name]
    x = np.linspace(0, 1, 2049)
    density = np.interp(x, np.linspace(0, 1, len(shape.density)), shape.density)
    return float(np.trapezoid(x**2 * density) / np.trapezoid(density))
