"""Phase-noise masks: single-sideband L(f), as a user's points or by a standard's name."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fadeforge.model.support import limits
from fadeforge.model.support.errors import InputError
from fadeforge.model.support.units import (
    FREQUENCY,
    LARGEST_DECIBELS,
    Kind,
    format_quantity,
    parse_quantity,
)
from fadeforge.model.support.validation import BadKey, plain_name, reading, unknown

DENSITY = Kind("noise density", "-100 dBc/Hz", {"dBc/Hz": 1.0}, LARGEST_DECIBELS)
MOST_POINTS = 4096
_EXAMPLE = '[["1 kHz", "-80 dBc/Hz"], ["100 kHz", "-100 dBc/Hz"]]'


@dataclass(frozen=True)
class PhaseNoiseMask:
    """Straight in log f between its points, and flat beyond its ends."""

    offsets: tuple[float, ...]  # Hz
    levels: tuple[float, ...]  # dBc/Hz
    name: str | None = None
    carrier: float | None = None  # if it is stated for one, and rises 20 dB a decade with another

    def levels_at(self, offsets: ArrayLike) -> NDArray[np.float64]:
        positive = np.maximum(offsets, self.offsets[0])
        return np.asarray(np.interp(np.log(positive), np.log(self.offsets), self.levels))

    def on_carrier(self, carrier: float | None) -> "PhaseNoiseMask":
        if not (carrier and self.carrier):
            return self
        levels = (level + 20 * math.log10(carrier / self.carrier) for level in self.levels)
        return PhaseNoiseMask(self.offsets, tuple(levels), self.name, carrier)


def _poles_and_zeros(
    name: str,
    carrier: float | None,
    level: float,
    poles: dict[float, float],
    zeros: dict[float, float],
    lowest: float,
) -> PhaseNoiseMask:
    """Each corner, in Hz, is a factor of 1 + (f / corner)**order. It is flat below `lowest`."""
    decades = range(round(10 * math.log10(lowest)), 101)
    offsets = [10 ** (tenth / 10) for tenth in decades]

    def decibels(corners: dict[float, float], offset: float) -> float:
        return sum(10 * math.log10(1 + (offset / at) ** order) for at, order in corners.items())

    levels = (level + decibels(zeros, offset) - decibels(poles, offset) for offset in offsets)
    return PhaseNoiseMask(tuple(offsets), tuple(levels), name, carrier)


def _second_order(*corners: float) -> dict[float, float]:
    return dict.fromkeys(corners, 2)


def standard_masks() -> dict[str, PhaseNoiseMask]:
    """docs/impairments.md gives their sources."""
    decades = (1e2, 1e3, 1e4, 1e5, 1e6, 1e7)
    set_a = _second_order(0.1e6, 0.2e6, 8e6), _second_order(1.8e6, 2.2e6, 40e6)
    set_b = _second_order(5e3, 0.4e6, 0.6e6), _second_order(20e3, 6e6, 10e6)
    fitted = {1.0: 3.3, 1.6e6: 3.3, 30e6: 1.0}, {3e3: 2.37, 550e3: 2.7, 280e6: 2.53}
    masks = (
        _poles_and_zeros("3gpp-a", 30e9, -79.4, *set_a, lowest=1e4),
        _poles_and_zeros("3gpp-b", 60e9, -70, *set_b, lowest=500),
        _poles_and_zeros("38.803", 29.55e9, 32, *fitted, lowest=100),
        _poles_and_zeros("802.11n", None, -100, {250e3: 2}, {7905.7e3: 2}, lowest=2e4),
        PhaseNoiseMask(decades, (-25, -50, -73, -93, -103, -114), "dvb-s2"),
    )
    return {str(mask.name): mask for mask in masks}


def read_mask(given: Any) -> PhaseNoiseMask:
    if isinstance(given, float) and str(given) in standard_masks():  # 38.803 with no quotes
        given = str(given)
    if isinstance(given, str):
        masks = standard_masks()
        for name, mask in masks.items():
            if plain_name(name) == plain_name(given):
                return mask
        raise InputError(f"{unknown('mask', given, masks)} Your own is a list, as in {_EXAMPLE}.")
    rows = given.tolist() if hasattr(given, "tolist") else given
    if not isinstance(rows, list | tuple) or not rows:
        raise InputError(f"expected a mask's name, or its points, as in {_EXAMPLE}.")
    limits.check(len(rows), MOST_POINTS, "points")
    points = []
    for number, row in enumerate(rows):
        with reading(str(number)):
            points.append(_read_point(row))
    for number, ((nearer, before), (offset, level)) in enumerate(pairwise(points), 1):
        at, last = format_quantity(offset, "Hz"), format_quantity(nearer, "Hz")
        if offset <= nearer:
            raise BadKey(str(number), f"{at} follows {last}. List the offsets in rising order.")
        if level > before:
            raise BadKey(
                str(number),
                f"the mask rises from {before:g} dBc/Hz at {last} to {level:g} dBc/Hz at {at}. "
                "A mask falls or stays level as the offset grows: lower this point.",
            )
    offsets, levels = zip(*points, strict=True)
    return PhaseNoiseMask(offsets, levels)


def _read_point(row: Any) -> tuple[float, float]:
    if not isinstance(row, list | tuple) or len(row) != 2:
        raise InputError(f"expected [offset, level] for each point, as in {_EXAMPLE}.")
    offset, level = parse_quantity(row[0], FREQUENCY), parse_quantity(row[1], DENSITY)
    if offset <= 0:
        raise InputError("an offset from the carrier must be above 0 Hz.")
    if level > 0:
        raise InputError(f"{level:g} dBc/Hz is above the carrier. Did you mean {-level:g} dBc/Hz?")
    return offset, level
