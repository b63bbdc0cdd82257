"""Doppler power spectra, with frequency in units of the maximum Doppler."""

import functools
import math
import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from fadeforge.model.channels.paths import FLAT, GAUSSIAN, JAKES, Lobe, Shape, Spectrum
from fadeforge.model.support.errors import ChannelWarning, InputError

Floats = NDArray[np.float64]

_HALF = np.linspace(0, 1, 129)  # where a tabulated shape is sampled
_WHOLE = np.linspace(-1, 1, 1025)
_MOST_LOBES = 32
_LEFT_OVER = 0.005  # of an uneven table's power may be left out of its lobes


def _shaped(name: str, density: Floats) -> Shape:
    return Shape(name, tuple(np.round(density / density.max(), 9).tolist()))


def _two_gaussians(*lobes: tuple[float, float, float]) -> Spectrum:
    """Each lobe is (peak height in dB, centre, sigma). Its power is its height times its sigma."""
    areas = [10 ** (height / 10) * sigma for height, _, sigma in lobes]
    return tuple(
        Lobe(GAUSSIAN[0].shape, area / sum(areas), centre, 2 * sigma)
        for area, (_, centre, sigma) in zip(areas, lobes, strict=True)
    )


@functools.lru_cache(maxsize=32)
def classic2(ratio: float = 1.0) -> Spectrum:
    """Both ends move, the slower at `ratio` times the faster (Bello, equation 10.8).

    The maximum Doppler is the sum of the two ends', and the autocorrelation the product of their
    J0. The density has two poles, so each sample is the power about it, not the value there.
    """
    if ratio == 0:
        return JAKES
    cosines = np.cos(np.pi * (np.arange(2048) + 0.5) / 2048)
    edges = np.linspace(-0.5, 256.5, 258) / 256 * (1 + ratio)
    below = np.arcsin(np.clip(edges[:, None] - ratio * cosines, -1, 1)).mean(axis=1)
    density = np.diff(below)
    density[-1] *= 2  # only half of the last cell lies inside the spectrum
    return (Lobe(_shaped(f"classic2-{ratio:.4g}", density)),)


NAMED_SPECTRA: dict[str, Callable[[], Spectrum]] = {
    "jakes": lambda: JAKES,
    "classic": lambda: JAKES,
    "flat": lambda: FLAT,
    "gaussian": lambda: GAUSSIAN,
    "gaus1": lambda: _two_gaussians((0, -0.8, 0.05), (-10, 0.4, 0.1)),  # COST 207
    "gaus2": lambda: _two_gaussians((0, 0.7, 0.1), (-15, -0.4, 0.15)),
    "rounded": lambda: (Lobe(_shaped("rounded", 1 - 1.72 * _HALF**2 + 0.785 * _HALF**4)),),  # SUI
    "sui": lambda: NAMED_SPECTRA["rounded"](),
    "bell": lambda: (Lobe(_shaped("bell", 1 / (1 + 9 * _HALF**2))),),  # 802.11n, cut at 1
    "classic2": classic2,
}


def spectrum_name(spectrum: Spectrum) -> str:
    named = (name for name, make in NAMED_SPECTRA.items() if make() == spectrum)
    return next(named, spectrum[0].shape.name)


@functools.lru_cache(maxsize=64)
def tabulated_spectrum(points: tuple[tuple[float, float], ...], mirror: bool = True) -> Spectrum:
    """Straight lines through (frequency, linear density), and nothing outside them.

    With `mirror`, a table that starts at 0 is the upper half of an even spectrum.
    """
    frequencies, density = np.array(sorted(points)).T
    if len(points) < 2 or not np.all(np.diff(frequencies) > 0):
        raise InputError("a spectrum needs two rows or more, each at a frequency of its own.")
    if mirror and frequencies[0] == 0:
        frequencies = np.concatenate([-frequencies[:0:-1], frequencies])
        density = np.concatenate([density[:0:-1], density])
    middle, half = (frequencies[-1] + frequencies[0]) / 2, (frequencies[-1] - frequencies[0]) / 2
    sampled = np.interp(middle + half * _WHOLE, frequencies, density)
    return tuple(
        Lobe(lobe.shape, lobe.power, float(middle + half * lobe.centre), float(half * lobe.width))
        for lobe in _even_lobes(sampled)
    )


def _even_lobes(density: Floats) -> list[Lobe]:
    """Doppler filters are real, so peel off the largest even lobe until next to nothing is left."""
    rest, step = density.copy(), _WHOLE[1] - _WHOLE[0]
    found: list[tuple[int, Floats]] = []
    while rest.sum() > _LEFT_OVER * density.sum() and len(found) < _MOST_LOBES:
        sides = [_even_part(rest, centre) for centre in range(len(rest))]
        centre = int(np.argmax([2 * side.sum() - side[0] for side in sides]))
        side = sides[centre]
        side = side[: np.flatnonzero(side > 1e-12 * side.max())[-1] + 2]
        rest[centre - len(side) + 1 : centre + len(side)] -= np.concatenate([side[:0:-1], side])
        found.append((centre, side if len(side) > 1 else np.append(side, 0)))
    if (missed := rest.sum() / density.sum()) > 2 * _LEFT_OVER:
        warnings.warn(
            f"An uneven Doppler spectrum is played as {_MOST_LOBES} even lobes, "
            f"which misplace {missed:.1%} of its power.",
            ChannelWarning,
            stacklevel=2,
        )
    areas = [float(2 * side.sum() - side[0] - side[-1]) for _, side in found]
    return [
        Lobe(_shaped("table", side), area / sum(areas), _WHOLE[centre], (len(side) - 1) * step)
        for area, (centre, side) in zip(areas, found, strict=True)
    ]


def _even_part(density: Floats, centre: int) -> Floats:
    reach = min(centre, len(density) - 1 - centre) + 1
    return np.minimum(density[centre::-1][:reach], density[centre:][:reach])


def spectrum_lines(spectrum: Spectrum, count: int = 512) -> tuple[Floats, Floats]:
    """The spectrum as `count` lines a lobe: their frequencies, and powers that sum to one."""
    grid = (np.arange(count) + 0.5) / count * 2 - 1
    frequencies, powers = [], []
    for lobe in spectrum:
        where, weight = grid, np.ones(count)
        if not lobe.width:
            where, weight = np.zeros(1), np.ones(1)
        elif lobe.shape.density:
            samples = lobe.shape.density
            weight = np.interp(np.abs(grid), np.linspace(0, 1, len(samples)), samples)
        elif lobe.shape.name == "jakes":
            where = np.sin(grid * math.pi / 2)
        elif lobe.shape.name == "gaussian":
            where = 3 * grid  # six sigma
            weight = np.exp(-2 * where**2)
        frequencies.append(lobe.centre + lobe.width * where)
        powers.append(lobe.power * weight / weight.sum())
    return np.concatenate(frequencies), np.concatenate(powers)
