"""The short filters whose bands add up to a phase-noise mask.

With M samples between a band's knots, a filter H and draws of power v, that band's density is

    v |H(f M)|**2 M (sin(pi f M) / (M sin(pi f)))**4 / sample rate

where f is in cycles a sample. The last factor is the straight lines, images and all. All the bands
are fitted at once, so that each makes up for the others' skirts.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fadeforge.model.program import formats
from fadeforge.model.program import impairments as imp
from fadeforge.model.program.phase_noise import DRAW_POWER, band_spacing
from fadeforge.model.scenario.phase_noise_masks import PhaseNoiseMask
from fadeforge.model.support.errors import InputError

Reals = NDArray[np.float64]
Density = Callable[[Any], Reals]  # of frequencies in cycles a sample

_FIRST_CORNER = 1 / 8  # of the slowest band's rate, at least
_POINTS_AN_OCTAVE = 24
_STEPS = 40
_LARGE_ERROR = 0.05  # nepers of power. Beyond it, an error counts as its fourth power
_MASK_WEIGHT = 20.0  # on the rms error, against a phase that a few draws would dominate
_TURN = (1 << formats.PHASE_BITS) / (2 * np.pi)  # a radian


@dataclass(frozen=True)
class OscillatorFit:
    filters: tuple[tuple[int, ...], ...]
    exponents: tuple[int, ...]
    error_db: float  # the largest, of the integers' density against the mask
    error_offset: float  # Hz
    rms: float  # radians


@lru_cache(maxsize=64)
def fit_mask(mask: PhaseNoiseMask, sample_rate: float) -> OscillatorFit:
    falling = [n for n, level in enumerate(mask.levels[1:]) if level != mask.levels[0]]
    corner = min(0.5, mask.offsets[falling[0]] / sample_rate) if falling else 0.5
    bands = min(imp.BANDS, 1 + max(0, math.ceil(math.log(_FIRST_CORNER / corner, 4))))
    spacings = np.array([band_spacing(band) for band in range(bands)], dtype=np.float64)
    lowest = 1 / (64 * spacings[-1])
    grid = np.geomspace(lowest, 0.5, round(_POINTS_AN_OCTAVE * math.log2(0.5 / lowest)))

    def wanted(frequencies: Any) -> Reals:
        return np.asarray(10 ** (mask.levels_at(frequencies * sample_rate) / 10))

    # Each filter is fitted in units that make its gain about one.
    levels = wanted(_FIRST_CORNER / spacings)
    cycles = grid * spacings[:, None]  # [band, frequency], in each knot
    lines = (np.sin(np.pi * cycles) / (spacings[:, None] * np.sin(np.pi * grid))) ** 4
    shares = lines * levels[:, None] / wanted(grid)
    turns = np.exp(-2j * np.pi * cycles[..., None] * np.arange(imp.FILTER_TAPS))
    first = [_first_guess(wanted, spacings, band) / levels[band] ** 0.5 for band in range(bands)]
    fitted = _fitted(np.array(first), shares, turns, levels / spacings)

    units = np.sqrt(levels * sample_rate / (DRAW_POWER * spacings)) * _TURN / spacings
    mantissas, exponents = _quantized(fitted * units[:, None])
    held = mantissas * (np.exp2(formats.EXPONENT_STEP * exponents) / units)[:, None]
    ratio = (shares * np.abs(np.einsum("bft,bt->bf", turns, held)) ** 2).sum(axis=0)
    errors = 10 * np.log10(np.maximum(ratio, 1e-40))
    worst = int(np.argmax(np.abs(errors)))
    error, offset = float(errors[worst]), grid[worst] * sample_rate
    # Below the grid the bands are flat, and a mask that still rises there is not followed.
    if (short := float(errors[0] + 10 * np.log10(wanted(grid[0])) - mask.levels[0])) < -abs(error):
        error, offset = short, mask.offsets[0]
    density = ratio * wanted(grid) * sample_rate
    return OscillatorFit(
        filters=tuple(map(tuple, mantissas.tolist())),
        exponents=tuple(exponents.tolist()),
        error_db=error,
        error_offset=float(offset),
        rms=math.sqrt(2 * (np.trapezoid(density, grid) + density[0] * grid[0])),
    )


def _first_guess(wanted: Density, spacings: Reals, band: int) -> Reals:
    """The band's own part of the mask, as a chirp, which spreads its power over the taps."""
    length, spacing = 256, spacings[band]
    density = wanted(np.fft.rfftfreq(length) / spacing)
    if band < len(spacings) - 1:  # slower bands give the rest
        density = np.minimum(density, wanted(1 / (16 * spacing)))
    if band:  # and faster ones give this much
        density = np.maximum(density - wanted(1 / (3 * spacing)), density / 100)
    delays = (imp.FILTER_TAPS - 1) * (0.2 + 0.6 * np.cumsum(density) / density.sum())
    response = np.sqrt(density) * np.exp(-2j * np.pi * (np.cumsum(delays) - delays[0]) / length)
    return np.fft.irfft(response)[: imp.FILTER_TAPS]


def _fitted(first: Reals, shares: Reals, turns: NDArray[np.complex128], powers: Reals) -> Reals:
    """[band, tap]. Each tap's share of the variance is kept small too, to keep it Gaussian."""
    from scipy.optimize import least_squares  # slow to import, and most scenarios have no use

    weight = _MASK_WEIGHT / math.sqrt(shares.shape[1])
    spread = np.repeat(powers / (powers @ (first**2).sum(axis=1)), imp.FILTER_TAPS)

    def responses(taps: Reals) -> tuple[NDArray[np.complex128], Reals]:
        each = np.einsum("bft,bt->bf", turns, taps.reshape(first.shape))
        return each, (shares * np.abs(each) ** 2).sum(axis=0)

    def residuals(taps: Reals) -> Reals:
        error = np.log(responses(taps)[1])
        return np.concatenate(
            [weight * error * np.hypot(1, error / _LARGE_ERROR), spread * taps**2]
        )

    def slopes(taps: Reals) -> Reals:
        each, ratio = responses(taps)
        large = (np.log(ratio) / _LARGE_ERROR) ** 2
        scale = 2 * weight * (1 + 2 * large) / np.sqrt(1 + large) * shares / ratio
        of_errors = (scale[..., None] * (each.conj()[..., None] * turns).real).swapaxes(0, 1)
        return np.vstack([of_errors.reshape(len(ratio), -1), np.diag(2 * spread * taps)])

    found = least_squares(residuals, first.ravel(), slopes, method="lm", x_scale=1, max_nfev=_STEPS)
    return np.asarray(found.x).reshape(first.shape)


def _quantized(filters: Reals) -> tuple[formats.Integers, formats.Integers]:
    """Mantissas [band, tap], and the least exponent [band] that holds each."""
    excess = np.abs(filters).max(axis=1) / ((1 << imp.COEFFICIENT_BITS - 1) - 1)
    exponents = np.ceil(np.log2(np.maximum(1, excess)) / formats.EXPONENT_STEP).astype(np.int64)
    if exponents.max() > imp.MAX_EXPONENT:
        raise InputError(
            "this mask moves the phase by radians from one sample to the next. Lower its last "
            "point, whose level holds out to half the sample rate."
        )
    scales = np.exp2(-formats.EXPONENT_STEP * exponents)
    return np.rint(filters * scales[:, None]).astype(np.int64), exponents
