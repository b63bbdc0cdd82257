"""Draws of a channel over part of the band. Widths and frequencies are in cycles a sample."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from fadeforge.model.channels.paths import Path, Profile
from fadeforge.model.planners.ensemble import Complexes, Ensemble, Floats, delay_responses
from fadeforge.model.planners.estimates import SECTIONS
from fadeforge.model.planners.power import QuadraticForm, adjoint
from fadeforge.model.planners.request import Band
from fadeforge.model.planners.snapshots import (
    Singles,
    draw_sources,
    gaussians,
    quadratic,
    uniform_phasors,
)

_MOST_FREQUENCIES = 400
_MOST_GAUSS_POINTS = 24
_FEW_PATHS = 3
FINE_EFFORT = 1 << 19  # with less, the draws' noise is far above what coarser grids add
_STEPS_AN_OCTAVE = 24
_WEAKEST_MODE = 2e-5  # of the power


@dataclass(frozen=True)
class AllocationDraws:
    """H on one allocation is paths @ mix @ sources."""

    paths: Complexes  # [frequency, path]
    mix: Complexes | None  # [path, source]; None where the sources are the paths' gains
    band_weights: Singles  # [frequency]
    sources: NDArray[np.complexfloating]  # [source, draw]
    weights: Singles  # [stratum, draw], of mean one

    def _mixed(self, paths: Complexes) -> Complexes:
        return paths if self.mix is None else paths @ self.mix

    def gains(self) -> Singles:
        """[frequency, draw]: |H|^2."""
        gains: Singles = np.abs(self._mixed(self.paths).astype(np.complex64) @ self.sources)
        return np.square(gains, out=gains)

    def power(self, factors: Floats) -> Singles:
        """[draw]: the mean power over the allocation, with a factor on each path's gain."""
        responses = self._mixed(self.paths * factors)
        return quadratic(adjoint(responses * self.band_weights[:, None]) @ responses, self.sources)


@dataclass(frozen=True)
class ProfileShape:
    """A profile scaled to a span of one sample. An allocation's figures depend only on this and on
    the width times the span, so links with one model and many delay spreads can share them."""

    delays: tuple[float, ...]
    shares: tuple[float, ...]
    scattered_shares: tuple[float, ...]

    @classmethod
    def of(cls, channel: Ensemble) -> "ProfileShape | None":
        few = len(channel.delays) <= _FEW_PATHS  # rounding their delays would spoil their period
        if few or channel.placed or not channel.is_stationary or not channel.span:
            return None
        parts = (channel.delays / channel.span).round(4), channel.shares, channel.scattered_shares
        return cls(*(tuple(part.round(9).tolist()) for part in parts))

    @cached_property
    def ensemble(self) -> Ensemble:
        paths = (
            Path(delay, share, share / fading - 1 if fading else None, random_phase=True)
            for delay, share, fading in zip(
                self.delays, self.shares, self.scattered_shares, strict=True
            )
        )
        return Ensemble(Profile(tuple(paths)), Band(1.0, -0.5, 0.5))


def rounded_ripples(ripples: float) -> float:
    """A width times a span, to within 1.5%. That moves a needed SNR by under 0.1 dB."""
    return float(2 ** (round(_STEPS_AN_OCTAVE * np.log2(ripples)) / _STEPS_AN_OCTAVE))


def allocation_grid(
    width: float, span: float, most: int, narrow_nulls: bool = False
) -> tuple[Floats, Floats]:
    """Frequencies about the allocation's centre, and weights, for delays `span` samples apart."""
    ripples = width * span
    enough = np.inf if narrow_nulls else 2 * ripples + 20
    # Within one ripple, a block of a high rate turns on how wide a single null is.
    wanted = int(min(7 * ripples + 10 * min(ripples, 1) ** 0.5 + 3, enough)) if ripples else 1
    points, weights = _unit_grid(min(wanted, most), uneven=most < 1.5 * ripples)
    return width * points, weights


@cache
def _unit_grid(size: int, uneven: bool) -> tuple[Floats, Floats]:
    """On -1/2 to 1/2. With too few points for the ripples, even ones would alias two delays."""
    if size <= _MOST_GAUSS_POINTS and not uneven:
        points, weights = np.polynomial.legendre.leggauss(size)
        return points / 2, weights / 2
    within = np.random.default_rng(size).random(size) if uneven else 0.5
    return (np.arange(size) + within) / size - 0.5, np.full(size, 1 / size)


def _grid_for(channel: Ensemble, width: float, effort: int) -> tuple[Floats, Floats]:
    """A few paths make narrow nulls at even steps, which an even grid can all hit or all miss."""
    coarse, delays = effort < FINE_EFFORT, np.unique(channel.delays)
    most, few = 64 if coarse else _MOST_FREQUENCIES, len(delays) <= _FEW_PATHS
    if few and channel.span and channel.is_stationary and channel.placed is None:
        step = np.gcd.reduce(np.rint(delays * 1e4).astype(np.int64)) / 1e4
        if width * step > 1:  # the response repeats, so one period stands for all
            size = min(max(int(12 * channel.span / step), 32), most)
            places, half = (np.arange(8 * size) + 0.5) / (8 * size) - 0.5, width * step / 2
            covered = (np.floor(half - places) + np.floor(half + places) + 1).reshape(size, 8)
            return places.reshape(size, 8).mean(axis=1) / step, covered.sum(axis=1) / covered.sum()
    return allocation_grid(width, (0.6 if coarse else 1) * channel.span, most, few)


def draw_allocation(channel: Ensemble, width: float, effort: int, seed: int) -> AllocationDraws:
    """For an allocation placed anywhere in the band."""
    offsets, band_weights = _grid_for(channel, width, effort)
    draw = _stationary if channel.is_stationary else _placed_at_random
    paths, mix, sources, weights = draw(channel, width, offsets, band_weights, effort, seed)
    return AllocationDraws(paths, mix, band_weights.astype(np.float32), sources, weights)


_Drawn = tuple[Complexes, Complexes | None, NDArray[np.complexfloating], Singles]


def _count(effort: int, rows: int) -> int:
    """Draws, as a power of two. A channel that needs many rows has diversity, and needs fewer."""
    affordable = 2 * effort // max(rows, 256 if effort < FINE_EFFORT else 128)
    return min(max(1 << affordable.bit_length() - 1, 1024), 16384)


def _stationary(
    channel: Ensemble, width: float, offsets: Floats, weights: Floats, effort: int, seed: int
) -> _Drawn:
    """Every place in the band is alike. The sources are the allocation's eigenmodes, strongest
    first, so that any two channels fade together and the noise in their difference is small."""
    paths = ideal = delay_responses(offsets, channel.delays)
    if channel.placed is not None:
        centre = np.array([(channel.band.low + channel.band.high) / 2 / channel.band.sample_rate])
        paths = channel.path_responses(centre + offsets) / delay_responses(centre, channel.delays)
    amplitudes = np.sqrt(channel.scattered_shares)
    root = ideal * amplitudes * np.sqrt(weights)[:, None]
    stacked = np.vstack([root.real, root.imag])  # on an even grid the Gram matrix is real
    if stacked.shape[1] <= len(stacked):
        powers, modes = (part[..., ::-1] for part in np.linalg.eigh(stacked.T @ stacked))
    else:
        _, values, rows = np.linalg.svd(stacked, full_matrices=False)
        powers, modes = values**2, rows.T
    scattered = amplitudes[:, None] * modes[:, powers > _WEAKEST_MODE]
    mix = np.hstack([scattered, channel.steady_columns[0]])
    responses = paths @ mix
    gram = adjoint(responses * weights[:, None]) @ responses
    count = scattered.shape[1]
    if channel.placed is None:
        coupling, steady = gram[:count, count:], gram[count:, count:]
        form = QuadraticForm(powers[:count], np.eye(count, dtype=complex), coupling, steady)
    else:
        form = QuadraticForm.of_gram(gram, count)
    return paths, mix, *draw_sources(form, _count(effort, len(offsets)), seed)


def _placed_at_random(
    channel: Ensemble, width: float, offsets: Floats, _: Floats, effort: int, seed: int
) -> _Drawn:
    """Paths that add coherently make each place differ. Every section sweeps the band."""
    count = _count(effort, max(len(offsets), len(channel.delays)))
    low, high = (edge / channel.band.sample_rate for edge in (channel.band.low, channel.band.high))
    places = (np.arange(count).reshape(-1, SECTIONS).T.ravel() + 0.5) / count
    centres = low + width / 2 + places * (high - low - width)
    scattered, steady = channel.scattered_root, channel.steady_columns[0]
    gains = scattered.astype(np.complex64) @ gaussians(scattered.shape[1], count, seed)
    gains += steady.astype(np.complex64) @ uniform_phasors(steady.shape[1], count, seed)
    gains *= delay_responses(centres, channel.delays).T
    return delay_responses(offsets, channel.delays), None, gains, np.ones((1, count), np.float32)
