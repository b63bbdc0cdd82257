"""A design's figures from a few draws, and their slopes against its powers, K-factors and delays.

A quantile moves as the draws at that quantile do, and a mean as its largest terms do. So each
figure's slopes come from a few dozen draws, by the chain rule through H = responses @ taps.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from fadeforge.model.planners import coded_ofdm, spatial
from fadeforge.model.planners.allocations import allocation_grid
from fadeforge.model.planners.coded_ofdm import BLOCK_ERRORS, CodeModel
from fadeforge.model.planners.design import TapDesign
from fadeforge.model.planners.ensemble import Floats, delay_responses
from fadeforge.model.planners.error_rates import BER_TARGETS
from fadeforge.model.planners.estimates import ascending
from fadeforge.model.planners.meter import FLOORS, PEAKING_POINTS, POWER_POINTS
from fadeforge.model.planners.power import QuadraticForm, adjoint
from fadeforge.model.planners.request import Band, Reception
from fadeforge.model.planners.snapshots import (
    OUTAGE_POINTS,
    OUTAGE_SNR,
    Singles,
    draw_sources,
    gaussians,
    qpsk_ber,
)
from fadeforge.model.planners.subcarrier import SUBCARRIER_POINTS

_SEED = 3
_UNHEARD = 3e-4  # of the power
_DB = 10 / math.log(10)
_MOST_FREQUENCIES = 40
_NEAR = np.exp(np.linspace(-0.6, 0.6, 48))  # the odds of the draws that stand for a quantile
_EVENLY = (np.arange(len(_NEAR)) + 0.5) / len(_NEAR)

Indices = NDArray[np.intp]
Values = NDArray[np.floating]
Fields = NDArray[np.complexfloating]
Linear = tuple[Floats, Floats]  # values [figure], and slopes [figure, parameter, tap]


@dataclass(frozen=True)
class Gradients:
    """The parameters are each tap's scattered amplitude, steady amplitude and delay."""

    band: Band
    reception: Reception
    targets: Mapping[str, Floats]  # the true figures by family, as `Meter.smooth_values` has them
    span: float  # samples; it sets the frequency grids
    draws: int

    def errors(self, design: TapDesign) -> Linear:
        taps = _Taps.of(design)
        drawn = dict(zip(self._widths, self._draw(taps), strict=True))
        families = (self._family(name, true, taps, drawn) for name, true in self.targets.items())
        values, slopes = zip(*(part for parts in families for part in parts), strict=True)
        return np.concatenate(values) - np.concatenate([*self.targets.values()]), np.vstack(slopes)

    def _family(
        self, family: str, true: Floats, taps: "_Taps", drawn: dict[float, "_Allocation"]
    ) -> Iterator[Linear]:
        if family in ("estimation", FLOORS):
            errors, later = (
                coded_ofdm.path_errors(taps.delays + step, self.reception, self.band)
                for step in (0.0, 0.1)
            )
            yield taps.floors(errors, (later - errors) / 0.1)
            factors, moved = np.sqrt(errors.sum(axis=0)), np.sqrt(later.sum(axis=0))
            for width in self._widths_of(family):
                yield drawn[width].margins(factors, (moved - factors) / 0.1)
        elif family == "mimo":
            yield self._capacity(taps)
        for allocation in (drawn[width] for width in self._widths_of(family)):
            if family == "subband":
                yield allocation.needed_snr()
            elif family in ("ber", "ofdm"):
                yield allocation.ber_snr(true)
            elif family == "outage":
                yield allocation.outage()
            elif family == "peaking":
                yield allocation.peaking()
            elif family in ("power", "subcarrier"):
                yield allocation.power(POWER_POINTS if family == "power" else SUBCARRIER_POINTS)

    def _widths_of(self, family: str) -> list[float]:
        if family in ("subband", "estimation"):
            few = family == "estimation"
            return list(coded_ofdm.allocations(self.reception, self.band, few).values())
        if family in ("mimo", FLOORS):
            return []
        return [0.0 if family in ("ofdm", "subcarrier") else self._whole]

    @property
    def _whole(self) -> float:
        return self.band.width / self.band.sample_rate

    @cached_property
    def _widths(self) -> list[float]:
        return sorted({width for family in self.targets for width in self._widths_of(family)})

    def _grid(self, width: float) -> tuple[Floats, Floats]:
        return allocation_grid(width, 0.6 * self.span, _MOST_FREQUENCIES)

    def _draw(self, taps: "_Taps") -> Iterator["_Allocation"]:
        """Deep fades are made common on every allocation at once."""
        count, steady = len(taps.delays), np.flatnonzero(taps.steady)
        of_source = np.r_[np.arange(count), steady]
        delays, sizes = taps.delays[of_source], np.r_[taps.scattered, taps.steady[steady]]
        overlap = np.sinc(np.multiply.outer(self._widths, delays[:, None] - delays))
        form = QuadraticForm.of_gram(overlap * np.outer(sizes, sizes), count)
        # What the allocation cannot hear of the fading has no mean effect on a slope, only noise.
        heard = form.eigenvalues / (form.eigenvalues + _UNHEARD)
        filters = (form.vectors * heard[:, None, :]) @ adjoint(form.vectors)
        drawn = draw_sources(form, self.draws, _SEED)
        for width, wiener, sources, weights in zip(self._widths, filters, *drawn, strict=True):
            fading, phasors = sources[:count], np.zeros_like(sources[:count])
            phasors[steady] = sources[count:]
            yield _Allocation(
                taps, width, *self._grid(width), fading, phasors, weights.ravel(), wiener
            )

    def _capacity(self, taps: "_Taps") -> Linear:
        """Of the whole matrix. Only the first tap may have a steady part."""
        antennas = self.reception.antennas
        assert antennas is not None
        root, sight = (
            spatial.first_pairs(antennas, antennas.factors(None, random)).astype(np.complex64)
            for random in (True, False)
        )
        root = root[..., root.any(axis=(0, 1))]
        count, (transmit, receive, copies) = len(taps.delays), root.shape
        plain = gaussians(count * copies, self.draws, _SEED).reshape(count, copies, -1)
        fading = root.reshape(-1, copies) @ plain  # [tap, pair, draw]
        steady = np.broadcast_to(sight.sum(axis=-1).reshape(-1, 1), fading.shape)
        offsets, weights = self._grid(self._whole)
        fading, steady = fading.reshape(count, -1), steady.reshape(count, -1)
        band = _Allocation(
            taps, self._whole, offsets, weights, fading, steady, np.ones(self.draws), np.eye(count)
        )
        matrices = band.field.reshape(len(offsets), transmit, receive, -1).transpose(1, 2, 0, 3)
        level = spatial.capacity_snr_db(matrices, band.band_weights)
        near = band.near(level, OUTAGE_POINTS)
        picked = matrices[..., near].transpose(2, 3, 4, 0, 1)  # [frequency, figure, draw, tx, rx]
        snr, streams = OUTAGE_SNR / transmit, min(transmit, receive)
        pull = snr * np.linalg.solve(np.eye(transmit) + snr * picked @ adjoint(picked), picked)
        scale = _DB / streams * (1 + 10 ** (-level[near] / 10)) * weights[:, None, None]
        pulls = (pull * scale[..., None, None]).reshape(*pull.shape[:2], -1)
        columns = near[..., None] + self.draws * np.arange(transmit * receive)
        slopes = band.chain(pulls, columns.reshape(len(near), -1)) * transmit * receive
        return level[near].mean(axis=1, dtype=float), slopes


@dataclass(frozen=True)
class _Taps:
    delays: Floats
    scattered: Floats  # amplitudes
    steady: Floats

    @classmethod
    def of(cls, design: TapDesign) -> "_Taps":
        shares, k_factors = np.array(design.shares), np.array(design.k_factors)
        scattered = shares / (1 + k_factors)
        return cls(
            np.array(design.delays, float), np.sqrt(scattered), np.sqrt(scattered * k_factors)
        )

    @cached_property
    def gaps(self) -> Floats:
        """From each tap to its nearest neighbour."""
        steps = np.diff(self.delays)
        return np.asarray(np.minimum(np.r_[np.inf, steps], np.r_[steps, np.inf]))

    def floors(self, errors: Floats, per_sample: Floats) -> Linear:
        shares = self.scattered**2 + self.steady**2
        values = coded_ofdm.floors_db(errors @ shares)
        slopes = [2 * errors * self.scattered, 2 * errors * self.steady, per_sample * shares]
        return values, np.stack(slopes, axis=1) * (_DB / 10 ** (values / 10))[:, None, None]


class _Allocation:
    """Draws of one design over one allocation."""

    def __init__(
        self,
        taps: _Taps,
        width: float,
        offsets: Floats,
        band_weights: Floats,
        fading: Fields,  # [tap, draw]
        phasors: Fields,
        weights: Values,  # [draw], of mean one
        wiener: Floats | Fields,  # [tap, tap]: the part of the fading that H shows
    ) -> None:
        self.band_weights, self._weights = band_weights.astype(np.float32), weights
        self._fading, self._phasors, self._wiener = fading, phasors, wiener.astype(np.complex64)
        scattered, steady = (a.astype(np.float32)[:, None] for a in (taps.scattered, taps.steady))
        self._taps = scattered * fading + steady * phasors
        self._responses = delay_responses(offsets, taps.delays).astype(np.complex64)
        # Between taps that the allocation resolves, a delay's true slope is nil and ours is noise.
        unresolved = 1 / (1 + (width * taps.gaps.clip(max=1e9) / 1.5) ** 2)
        self._per_sample = (
            np.outer(-2j * np.pi * offsets, unresolved).astype(np.complex64) * self._responses
        )
        self.field = self._responses @ self._taps

    @cached_property
    def _gains(self) -> Singles:
        gains: Singles = np.abs(self.field) ** 2
        return gains

    def near(self, level: Values, points: Floats) -> Indices:
        """[point, draw]: the draws about each of these quantiles, for each row of `level`."""
        order, odds = ascending(np.atleast_2d(level)), (points / (1 - points))[:, None] * _NEAR
        reached, wanted = self._weights.take(order).cumsum(axis=1), odds / (1 + odds)
        rows = zip(order, reached, strict=True)
        return np.vstack([o.take(r.searchsorted(r[-1] * wanted)) for o, r in rows], dtype=np.intp)

    def chain(
        self, pulls: Fields, near: Indices, shaping: tuple[Floats, Floats] | None = None
    ) -> Floats:
        """Slopes, from `pulls` [frequency, figure, draw]: a figure moves by 2 Re(conj(pull) dH).
        `shaping` is a factor on each tap of H, and its slope against the delay."""
        responses, per_sample = self._responses, self._per_sample
        if shaping is not None:
            per_sample = per_sample * shaping[0] + responses * shaping[1]
            responses = responses * shaping[0]
        flat = pulls.reshape(len(pulls), -1).conj()
        direct, moved = (
            (part.T @ flat).reshape(-1, *near.shape) for part in (responses, per_sample)
        )
        fading = (self._wiener @ self._fading.take(near.ravel(), axis=1)).reshape(direct.shape)
        parts = [
            direct * fading,
            direct * self._phasors.take(near, axis=1),
            moved * self._taps.take(near, axis=1),
        ]
        slopes: Floats = 2 / near.shape[1] * np.array(parts).real.sum(axis=-1).transpose(2, 0, 1)
        return slopes

    def _through_gains(self, slopes: Values, near: Indices) -> Floats:
        """From a figure's slopes [frequency, figure, draw] against |H|^2, per unit of the band."""
        return self.chain(
            self.band_weights[:, None, None] * slopes * self.field.take(near, axis=1), near
        )

    def _code_slopes(self, codes: tuple[CodeModel, ...], levels: Values, near: Indices) -> Values:
        """Of the logarithm of `code_gains`, which are `levels` [figure, draw] at `near`."""
        thresholds = np.repeat([code.threshold for code in codes], len(BLOCK_ERRORS))
        gains = self._gains.take(near, axis=1)
        slopes: Values = 1 / np.square(gains + levels / thresholds.astype(np.float32)[:, None])
        slopes /= (self.band_weights @ (slopes * gains).reshape(len(gains), -1)).reshape(near.shape)
        return slopes

    def needed_snr(self) -> Linear:
        codes = coded_ofdm.SUBBAND_CODES
        levels = coded_ofdm.code_gains(codes, self._gains, self.band_weights)
        near = self.near(np.log(levels), BLOCK_ERRORS)
        picked = _of_each_code(levels, near)
        values = coded_ofdm.flat_snrs_db(codes) - _DB * np.log(picked).mean(axis=1)
        return values, -_DB * self._through_gains(self._code_slopes(codes, picked, near), near)

    def margins(self, factors: Floats, per_sample: Floats) -> Linear:
        codes = coded_ofdm.ESTIMATION_CODES
        levels = coded_ofdm.code_gains(codes, self._gains, self.band_weights)
        missed = (self._responses * factors.astype(np.float32)) @ self._taps
        margins = coded_ofdm.smooth_margins(levels, self.band_weights @ np.abs(missed) ** 2)
        near = self.near(margins, BLOCK_ERRORS)
        level, margin = _of_each_code(levels, near), _of_each_code(margins, near)
        scale = coded_ofdm.margin_slope(margin)
        slopes = self._through_gains(scale * level * self._code_slopes(codes, level, near), near)
        scale *= np.repeat(coded_ofdm.ERROR_WEIGHTS, len(BLOCK_ERRORS))[:, None]
        pulls = scale * self.band_weights[:, None, None] * missed[:, near]
        return margin.mean(axis=1), slopes - self.chain(pulls, near, (factors, per_sample))

    def power(self, points: Floats) -> Linear:
        power = self.band_weights @ self._gains
        near = self.near(np.log(power), points)
        return _DB * np.log(power[near]).mean(axis=1), self._through_gains(_DB / power[near], near)

    def outage(self) -> Linear:
        noise = 1 / OUTAGE_SNR
        mean = np.exp(self.band_weights @ np.log(self._gains + np.float32(noise)))
        near = self.near(np.log(mean), OUTAGE_POINTS)
        flat = np.maximum(mean[near] - noise, 1e-7)
        slopes = _DB * mean[near] / flat / (self._gains[:, near] + noise)
        return _DB * np.log(flat / noise).mean(axis=1), self._through_gains(slopes, near)

    def peaking(self) -> Linear:
        inverse = 1 / (self._gains + np.float32(3e-3))  # so that no one null sets the slopes
        mean = self.band_weights @ inverse
        near = self.near(mean, PEAKING_POINTS)
        slopes = -_DB * inverse[:, near] ** 2 / mean[near]
        return _DB * np.log(mean[near]).mean(axis=1), self._through_gains(slopes, near)

    def ber_snr(self, true_snrs: Floats) -> Linear:
        """From the BER at the true channel's SNRs, and its slope there."""
        noise = (10 ** (-true_snrs / 10)).astype(np.float32)[:, None, None]
        errors = noise / (self._gains + noise)  # [figure, frequency, draw]
        mse = self.band_weights @ errors
        sinr = np.clip(1 / mse - 1, 1e-6, 120)
        ber = qpsk_ber(sinr.astype(np.float32, copy=False)) @ self._weights + 1e-12
        # How fast each draw's BER falls with its SINR: the draws are picked in that proportion.
        falls = np.cumsum(
            np.exp(-sinr / 2) / np.sqrt(8 * np.pi * sinr) / mse**2 * self._weights, axis=1
        )
        near = np.array([np.searchsorted(row, row[-1] * _EVENLY) for row in falls])
        picked = np.take_along_axis(errors, near[:, None, :], axis=2).swapaxes(0, 1)
        slopes = picked**2 / noise[:, :, 0]
        per_snr = (
            (self.band_weights[:, None, None] * slopes * self._gains[:, near])
            .sum(axis=0)
            .mean(axis=1)
        )
        per_db = np.maximum(falls[:, -1] * per_snr / ber / _DB, 0.05)
        values = true_snrs + np.log(ber / len(self._weights) / BER_TARGETS) / per_db
        return values, -_DB * self._through_gains(slopes / (per_snr[:, None] + 1e-30), near)


def _of_each_code(levels: Values, near: Indices) -> Values:
    """[figure, draw] of `levels` [code, draw], where each code has a figure for `BLOCK_ERRORS`."""
    return levels[np.arange(len(near))[:, None] // len(BLOCK_ERRORS), near]
