"""Figures in dB, with what is needed to state their Monte Carlo uncertainty."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fadeforge.model.planners.ensemble import Floats

SECTIONS = 16  # independent batches of draws, whose scatter gives the standard error
LIMIT_DB = 99.0  # stands for "without bound", as for the power of a dropped link
NUMERICAL_DB = 0.02  # quadrature and interpolation, which closed forms have too


def decibels(power: ArrayLike) -> Floats:
    level: Floats = 10 * np.log10(np.maximum(power, 1e-30))
    return level


@dataclass(frozen=True)
class Estimates:
    values: Floats  # [figure]
    deviations: Floats  # [section, figure]: to first order, how far each section alone would err

    @classmethod
    def exact(cls, values: ArrayLike) -> "Estimates":
        figures = np.asarray(values, float)
        return cls(figures, np.zeros((SECTIONS, len(figures))))

    @classmethod
    def joined(cls, parts: Sequence["Estimates"]) -> "Estimates":
        return cls(np.hstack([p.values for p in parts]), np.hstack([p.deviations for p in parts]))

    def __sub__(self, other: "Estimates") -> "Estimates":
        """Sections pair up, so noise from shared draws cancels in the uncertainty too."""
        errors = np.clip(self.values - other.values, -LIMIT_DB, LIMIT_DB)
        return Estimates(errors, self.deviations - other.deviations)

    @property
    def uncertainty(self) -> Floats:
        """Three standard errors: a 99% interval, with sixteen sections."""
        scatter = self.deviations - self.deviations.sum(axis=0) / SECTIONS
        sampling = 3 * np.sqrt((scatter**2).sum(axis=0) / (SECTIONS * (SECTIONS - 1)))
        total: Floats = np.hypot(sampling, NUMERICAL_DB)
        return total


def section_means(values: NDArray[np.floating]) -> Floats:
    """[..., stratum, draw] -> [..., section]: batch means, each over a part of every stratum."""
    *channels, strata, draws = values.shape
    runs = values.reshape(*channels, strata, SECTIONS, -1) @ np.ones(draws // SECTIONS, np.float32)
    means: Floats = runs.sum(axis=-2, dtype=float) * (SECTIONS / (strata * draws))
    return means


def quantile_estimates(
    levels: NDArray[np.floating], weights: NDArray[np.floating], p: Floats
) -> Estimates:
    """Points of the distribution of `levels` [stratum, draw], in dB, with weights of mean one."""
    nearby = quantiles_near(levels.ravel(), weights.ravel(), p)
    points = nearby.sum(axis=1) / len(_NEARBY)
    slope = (nearby[:, -1] - nearby[:, 0]) / (2 * _NEARBY[-1] * p * (1 - p))
    # The mean of the nearby quantiles errs as the mean of their indicators does.
    low, width = nearby[:, :1, None], (nearby[:, -1] - nearby[:, 0] + 1e-9)[:, None, None]
    below = np.clip(1 - (levels - low) / width, 0, 1) - p[:, None, None]
    excess = section_means(weights * below).T
    return Estimates(points, (excess.sum(axis=0) / SECTIONS - excess) * slope)


def quantiles_of_rows(
    levels: NDArray[np.floating], weights: NDArray[np.floating], p: Floats
) -> Estimates:
    """As `quantile_estimates`, for each row of `levels` [row, stratum, draw], row after row.
    The rows share `weights` [stratum, draw]."""
    rows = levels.reshape(len(levels), -1)
    order = ascending(rows)
    ordered = weights.take(order)
    reached = np.cumsum(ordered, axis=1) - ordered / 2
    odds = (p / (1 - p))[:, None] * np.exp(_NEARBY)
    wanted = weights.size * odds / (1 + odds)
    nearby = np.array(
        [np.interp(wanted, reached[n], row.take(order[n])) for n, row in enumerate(rows)]
    )
    low, width = nearby[..., 0], nearby[..., -1] - nearby[..., 0] + 1e-9
    start, scale = (part.astype(np.float32)[..., None, None] for part in (low, 1 / width))
    below = (
        np.clip(1 - (levels[:, None] - start) * scale, 0, 1) - p.astype(np.float32)[:, None, None]
    )
    excess = section_means(weights * below).reshape(-1, SECTIONS).T
    slope = np.ravel(width / (2 * _NEARBY[-1] * p * (1 - p)))
    return Estimates(nearby.mean(axis=-1).ravel(), (excess.mean(axis=0) - excess) * slope)


def ascending(levels: NDArray[np.floating]) -> NDArray[np.int32]:
    """`argsort` along the last axis, to a 60,000th of the levels' range. It sorts whole numbers
    that carry their own index, which is three times as fast."""
    low, index_bits = levels.min(), (levels.shape[-1] - 1).bit_length()
    scale = 2.0 ** (30 - index_bits) / (float(levels.max() - low) + 1e-9)
    keys = ((levels - low) * scale).astype(np.int32) << index_bits
    keys |= np.arange(levels.shape[-1], dtype=np.int32)
    keys.sort()
    return np.asarray(keys & (1 << index_bits) - 1, np.int32)


_NEARBY = np.linspace(-0.2, 0.2, 5)  # in log odds


def quantiles_near(
    levels: NDArray[np.floating], weights: NDArray[np.floating], p: Floats
) -> Floats:
    """[probability, neighbour]: their mean is a smooth quantile, and their slope its density."""
    order = np.argsort(levels)
    sorted_weights = weights[order]
    reached = np.cumsum(sorted_weights, dtype=float)
    odds = (p / (1 - p))[:, None] * np.exp(_NEARBY)
    wanted = reached[-1] * odds / (1 + odds)
    nearby: Floats = np.interp(wanted, reached - sorted_weights / 2, levels[order])
    return nearby
