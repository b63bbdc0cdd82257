"""A channel in physical units: what models produce, planners reduce and a plan places on taps.

h(t, tau) = sum over paths of sqrt(power) * exp(j 2 pi shift t) * delta(tau - delay)
            * (sqrt(K / (K + 1)) * exp(j (phase + 2 pi steady_shift t)) + sqrt(1 / (K + 1)) * u(t))

u is a unit-power complex Gaussian process with the path's Doppler spectrum. For a cluster of rays
it is a sum of phasors with random phases, which the planners take as Gaussian.
"""

import cmath
import hashlib
from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Shape:
    """A Doppler power spectrum that is even about 0 Hz, with frequency x in units of its width.

    "jakes" and "flat" end at |x| = 1 and "gaussian" has sigma = 1/2. Any other shape gives
    `density`: equally spaced samples from x = 0 to x = 1, at any scale, joined by straight lines.
    """

    name: str
    density: tuple[float, ...] = ()


@dataclass(frozen=True)
class PairGains:
    """How a path reaches the antenna pairs of two arrays, in place of the link's `correlation`.

    `factors` is [pair, independent process], with a mean power of one over the pairs. Pairs are
    numbered tx * (receive antennas) + rx.
    """

    factors: NDArray[np.complex128] = field(compare=False, repr=False)
    digest: bytes  # of the factors: paths are hashed often

    @classmethod
    def normalized(cls, gains: NDArray[np.complex128]) -> tuple["PairGains", float]:
        """From gains [pair, independent process] at any scale; and their mean power."""
        power = float(np.vdot(gains, gains).real) / len(gains)
        factors = gains[:, gains.any(axis=0)] / power**0.5
        return cls(factors, hashlib.blake2b(factors.tobytes(), digest_size=16).digest()), power


# A tuple is [rx][tx] factors on a path's gain, steady and scattered alike.
PathMatrix = tuple[tuple[complex, ...], ...] | PairGains


@dataclass(frozen=True)
class Lobe:
    """One independent part of a spectrum. `centre` and `width` are in units of the Doppler."""

    shape: Shape
    power: float = 1.0
    centre: float = 0.0
    width: float = 1.0
    matrix: PairGains | None = None  # a ray's share of its cluster's


Spectrum = tuple[Lobe, ...]  # the lobes' powers sum to one

JAKES: Spectrum = (Lobe(Shape("jakes")),)
FLAT: Spectrum = (Lobe(Shape("flat")),)
GAUSSIAN: Spectrum = (Lobe(Shape("gaussian")),)
RAY = Shape("ray")  # a lobe of no width that does not fade: the seed gives it only a phase


@dataclass(frozen=True)
class Path:
    """One ray. Seconds, hertz, radians and linear power."""

    delay: float  # negative for a filter's precursor, which adds to the latency
    power: float
    k_factor: float | None = 0.0  # steady over scattered power: 0 is Rayleigh, None does not fade
    doppler: float = 0.0  # the maximum; 0 holds one random draw
    spectrum: Spectrum = JAKES
    shift: float = 0.0  # moves the whole path
    steady_shift: float = 0.0  # moves the steady part alone, on top of `shift`
    phase: float = 0.0  # of the steady part at time 0
    # Correlated paths: u = sum of weight * (the profile's process number `source`). Paths that
    # name one source have the same doppler, spectrum and shift. Empty: u is the path's own.
    mix: tuple[tuple[int, complex], ...] = ()
    matrix: PathMatrix | None = None
    random_phase: bool = False  # the steady part also turns by a phase drawn from the seed

    @property
    def scattered_power(self) -> float:
        return 0.0 if self.k_factor is None else self.power / (self.k_factor + 1)

    @property
    def steady_power(self) -> float:
        return self.power - self.scattered_power

    @property
    def pair_power(self) -> float:
        """What `matrix` multiplies its power by, averaged over the antenna pairs."""
        return float(np.mean(np.abs(self.matrix) ** 2)) if isinstance(self.matrix, tuple) else 1.0


class Wave(NamedTuple):
    """Power that leaves in one direction and arrives from another, before any antenna's gain."""

    power: float
    # At the base station, then the handset: azimuth, zenith, and a Laplacian's rms azimuth, in deg.
    ends: tuple[tuple[float, float, float], tuple[float, float, float]]
    leak: float | None  # what changes its polarisation over what keeps it; None for a line of sight


@dataclass(frozen=True)
class Profile:
    """The paths of one link, before the link's own gain, delay and frequency shift."""

    paths: tuple[Path, ...]
    # Where `paths` sample a continuous profile: quadrature nodes with that profile's moments.
    continuous: tuple[Path, ...] = ()
    notes: tuple[str, ...] = ()  # what the model drew or derived, for the user
    variation: object = None  # how the paths change after time 0; see `variation`
    error_share: float = 1.0  # of the error that placing paths between samples is usually allowed
    waves: tuple[Wave, ...] = field(default=(), compare=False)  # of a model that has angles

    @property
    def underlying(self) -> "Profile":
        """The profile whose delay moments are the true ones."""
        return Profile(self.continuous) if self.continuous else self

    @property
    def doppler(self) -> float:
        """The largest maximum Doppler of the paths that fade."""
        return max((path.doppler for path in self.paths if path.scattered_power), default=0.0)

    @property
    def power(self) -> float:
        return sum(path.power for path in self.paths)

    @property
    def mean_delay(self) -> float:
        return sum(path.power * path.delay for path in self.paths) / self.power

    @property
    def rms_delay_spread(self) -> float:
        mean = self.mean_delay
        spread = sum(path.power * (path.delay - mean) ** 2 for path in self.paths)
        return float((spread / self.power) ** 0.5)

    def scaled(self, factor: float) -> "Profile":
        """The same profile with every power multiplied by `factor`."""

        def scale(paths: tuple[Path, ...]) -> tuple[Path, ...]:
            return tuple(replace(path, power=path.power * factor) for path in paths)

        return replace(self, paths=scale(self.paths), continuous=scale(self.continuous))

    def normalized(self) -> "Profile":
        return self.scaled(1 / self.power)

    def band_power(self, band: tuple[float, float]) -> float:
        """The mean power gain over the band's frequencies, time and the antenna pairs.

        It is `power`, but for paths that add coherently: a fixed filter's, or those with a `mix`.
        """
        total = 0.0
        coherent: dict[object, list[tuple[Path, complex]]] = defaultdict(list)
        for path in self.paths:
            apart = (
                0.0 if path.mix else path.scattered_power
            ) + path.random_phase * path.steady_power
            total += apart * path.pair_power
            for source, weight in path.mix:
                coherent[source].append((path, weight * path.scattered_power**0.5))
            if path.steady_power and not path.random_phase:
                gain = cmath.rect(path.steady_power**0.5, path.phase)
                coherent["steady", path.shift + path.steady_shift].append((path, gain))
        for members in coherent.values():
            delays = np.array([path.delay for path, _ in members])
            gains = np.array([gain * _pair_factors(path) for path, gain in members])
            gains *= np.exp(-1j * np.pi * sum(band) * delays)[:, None]
            for start in range(0, len(delays), 256):  # in pieces, to bound the memory
                rows = slice(start, start + 256)
                overlap = np.sinc((band[1] - band[0]) * (delays[rows, None] - delays))
                total += np.vdot(gains[rows], overlap @ gains).real / gains.shape[1]
        return float(total)

    def covariance(self) -> NDArray[np.complex128]:
        """E[g_i conj(g_k)] between the scattered parts of paths i and k."""
        sources = 1 + max((source for path in self.paths for source, _ in path.mix), default=0)
        weights = np.zeros((len(self.paths), sources), complex)
        for row, path in zip(weights, self.paths, strict=True):
            for source, weight in path.mix:
                row[source] += weight * path.scattered_power**0.5
        own = [0.0 if path.mix else path.scattered_power for path in self.paths]
        return np.asarray(weights @ weights.conj().T + np.diag(own))


def _pair_factors(path: Path) -> NDArray[np.number]:
    """[pair or 1], for a path that has one process."""
    return np.ravel(path.matrix.factors if isinstance(path.matrix, PairGains) else path.matrix or 1)
