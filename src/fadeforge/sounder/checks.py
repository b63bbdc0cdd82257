"""A measured curve beside its theory, and the verdict on it.

    tolerance = allowance + margin

The allowance is the error that the design permits, and the margin is what chance can add in a run
of this length. A check fails if a point is beyond its tolerance. Otherwise it passes if the
tolerance is within the check's resolution, and is inconclusive if the run was too short for that.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fadeforge.model.support.units import format_quantity, to_db
from fadeforge.sounder.estimates import Estimate, Floats

CheckVerdict = Literal["pass", "fail", "inconclusive"]

FALSE_ALARM_RATE = 0.01  # of a whole sounding: the chance that a right channel fails any check

_RESOLVABLE = 0.6  # a point whose allowance takes more of the resolution needs no longer run
_MOST_GROWTH = 4.0  # of a run in one step, since a short one's t and skew overstate its need


@dataclass(frozen=True, eq=False)
class Axis:
    """The x axis of a check's curve. `values` is [point]."""

    label: str
    unit: str = ""
    values: Floats = field(default_factory=lambda: np.zeros(1))
    logarithmic: bool = False


@dataclass(frozen=True)
class Statistic:
    """What a check measures. A unit that starts with "dB" shows a power in decibels."""

    name: str
    title: str
    label: str
    unit: str = ""
    style: Literal["line", "log", "points"] = "line"
    series: tuple[str, ...] = ()

    @property
    def in_db(self) -> bool:
        return self.unit.startswith("dB")


@dataclass(frozen=True, eq=False)
class Check:
    """One measured curve and its theory. The arrays are [series, point], and never in dB.

    A point of infinite tolerance is drawn, but not judged.
    """

    quantity: Statistic
    subject: str  # a link's name, a receiver's, or a radio's with its side
    measured: Floats
    expected: Floats
    tolerance: Floats
    shortfall: float  # how many times this run's length a conclusion takes
    axis: Axis | None = None
    note: str = ""
    smooth: tuple[Floats, Floats] | None = None  # theory at finer steps, where the points are few

    @property
    def name(self) -> str:
        return self.quantity.name

    @cached_property
    def _scores(self) -> Floats:
        return np.asarray(np.abs(self.measured - self.expected) / self.tolerance)

    @cached_property
    def score(self) -> float:
        """The largest error, as a share of its tolerance."""
        return float(self._scores.max(initial=0))

    @property
    def verdict(self) -> CheckVerdict:
        if not self.score <= 1:
            return "fail"
        return "pass" if self.shortfall <= 1 else "inconclusive"

    def describe(self) -> dict[str, Any]:
        """The check as --json gives it, at the point that uses most of its tolerance."""
        described: dict[str, Any] = {
            "name": self.name,
            "subject": self.subject,
            "verdict": self.verdict,
            **dict.fromkeys(("measured", "expected", "tolerance", "at")),
            "unit": self.quantity.unit,
            "note": self.note,
        }
        if self.verdict == "inconclusive" and self.measured.size:
            reason = (
                "the run is too short" if self.shortfall < math.inf else "it is too weak to tell"
            )
            described["note"] = "; ".join(filter(None, [self.note, reason]))
        if not np.isfinite(self.tolerance).any():
            return described
        scores = np.where(np.isfinite(self.tolerance), self._scores, -1)
        series, point = np.unravel_index(scores.argmax(), scores.shape)
        measured, expected, tolerance = (
            float(each[series, point]) for each in (self.measured, self.expected, self.tolerance)
        )
        if self.quantity.in_db:
            edge = expected + math.copysign(tolerance, measured - expected)
            measured, expected = to_db(measured), to_db(expected)
            tolerance = abs(to_db(edge) - expected)
        figures = {"measured": measured, "expected": expected, "tolerance": tolerance}
        finite = {key: value for key, value in figures.items() if math.isfinite(value)}
        return described | finite | {"at": self._place(int(series), int(point))}

    def _place(self, series: int, point: int) -> str | None:
        words = [self.quantity.series[series]] if len(self.quantity.series) > 1 else []
        if self.axis is not None:
            value, unit = float(f"{self.axis.values[point]:.4g}"), self.axis.unit
            text = format_quantity(value, unit) if unit in ("s", "Hz") else f"{value:g} {unit}"
            words.insert(0, text.strip() if unit else f"{self.axis.label.lower()} {value:g}")
        return ", ".join(words) or None


@dataclass(frozen=True)
class Judge:
    """Makes one subject's checks. Each may raise a false alarm with probability `risk`."""

    subject: str
    risk: float

    def check(
        self,
        quantity: Statistic,
        estimate: Estimate,
        expected: ArrayLike,
        *,
        allowance: ArrayLike,
        resolution: ArrayLike,
        axis: Axis | None = None,
        judged: ArrayLike = True,
        retry: bool = False,
        note: str = "",
    ) -> Check:
        """Compare an estimate, [point] or [series, point], with arrays that broadcast to it.

        An infinite `resolution` marks a point that can fail, but needs no longer run.
        `retry` says that points which matter have too few events to be `judged` as yet.
        """
        measured = np.atleast_2d(estimate.value)
        theory, allowed, needed = (
            np.broadcast_to(np.asarray(each, dtype=np.float64), measured.shape)
            for each in (expected, allowance, resolution)
        )
        counts: NDArray[np.bool_] = np.broadcast_to(np.asarray(judged, bool), measured.shape)
        margin = np.atleast_2d(estimate.margin(self.risk / max(1, int(counts.sum()))))
        telling = counts & (allowed < _RESOLVABLE * needed) & np.isfinite(needed)
        shortfall = math.inf
        if retry:
            shortfall = _MOST_GROWTH
        elif telling.any():
            shortfall = float(np.max(margin[telling] / (needed[telling] - allowed[telling])) ** 2)
        tolerance = np.where(counts, np.maximum(allowed + margin, 1e-30), np.inf)
        return Check(quantity, self.subject, measured, theory, tolerance, shortfall, axis, note)

    def exact(self, quantity: Statistic, value: float, tolerance: float, note: str = "") -> Check:
        """Check a figure that should be zero, where the caller has worked out the tolerance."""
        measured, limit = np.full((1, 1), value), np.full((1, 1), max(tolerance, 1e-30))
        return Check(quantity, self.subject, measured, np.zeros((1, 1)), limit, 0.0, None, note)

    def within(
        self,
        quantity: Statistic,
        measured: ArrayLike,
        expected: ArrayLike,
        allowance: ArrayLike,
        axis: Axis | None = None,
        note: str = "",
    ) -> Check:
        """Check figures [series, point] that chance has no part in."""
        seen, theory, allowed = np.broadcast_arrays(np.atleast_2d(measured), expected, allowance)
        return Check(quantity, self.subject, seen, theory, allowed, 0.0, axis, note)

    def undecided(self, quantity: Statistic, reason: str, shortfall: float = math.inf) -> Check:
        nothing = np.zeros((1, 0))
        return Check(quantity, self.subject, nothing, nothing, nothing, shortfall, None, reason)


def overall(checks: Iterable[Check]) -> CheckVerdict:
    verdicts = {check.verdict for check in checks}
    if "fail" in verdicts:
        return "fail"
    return "pass" if verdicts == {"pass"} else "inconclusive"


def longer_run(checks: Iterable[Check], length: int, longest: int) -> int:
    """The length at which these checks should conclude. It is `length` if more would not help.

    Only their margins decide, so stopping here does not favour a verdict.
    """
    wanted = [check.shortfall for check in checks if 1 < check.shortfall < math.inf]
    if not wanted:
        return length
    return min(longest, math.ceil(length * min(max(max(wanted), 1.25), _MOST_GROWTH)))
