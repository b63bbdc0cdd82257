"""Each link and node as the scenario's last exported cue leaves it, for the C driver to change.

The driver has no timeline. So it changes a gain, or a Doppler and a shift, only from the frame of
the scenario's own last update of them, and only if they stand still from then on.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fadeforge.model.compiler.link_plan import FADING_PEAK, LinkPlan
from fadeforge.model.compiler.placement import Complexes, Placement
from fadeforge.model.compiler.ramps import Ramped, constant
from fadeforge.model.compiler.schedule import UpdateSchedule
from fadeforge.model.program import formats
from fadeforge.model.support.units import to_db

NEVER = (1 << 64) - 1
_FOR_EVER = 1 << formats.TIME_BITS  # frames


def settles_on(schedule: UpdateSchedule, horizon: int | None) -> int:
    """The frame of its last update before `horizon`, or NEVER if its values still move then."""
    updates = schedule.count_before(horizon or _FOR_EVER)
    last, _ = schedule.holds(updates - 1, updates)
    return int(last[0]) if schedule.periods_at(last)[0] >= _FOR_EVER else NEVER


class SettledRate(NamedTuple):
    """`value` since `frame`, and the integral up to there."""

    value: float
    frame: float
    area: float

    @classmethod
    def of(cls, rate: Ramped, frame: int) -> "SettledRate":
        point = rate.frames.searchsorted(frame, "right") - 1
        area = rate.integral(rate.frames[point : point + 1])[0]
        return cls(float(rate.values[point]), float(rate.frames[point]), float(area))


class SettledWeights(NamedTuple):
    gain: float  # dB, as an event sets it
    offset: float  # what path loss, shadowing and the nodes add to that
    highest: float  # gain
    weights: Complexes  # [mix row], for a total of 0 dB
    lags: list[float]  # [mix row]: behind a rotator, its tap's samples beyond the bulk delay


@dataclass(frozen=True, eq=False)
class SettledLink:
    planned: LinkPlan
    horizon: int | None
    seed: int

    @cached_property
    def gain_from(self) -> int:
        changes = self.planned.timeline.changes
        return settles_on(self.planned.tracks[1].schedule, self.horizon) if changes else 0

    @cached_property
    def motion_from(self) -> int:
        """A change of motion also writes the taps' rows, and behind a rotator the weights."""
        planned = self.planned
        own = settles_on(planned.rates.schedule, self.horizon)
        return max(own, self.gain_from if planned.has_rotator or planned.layout.moves_taps else 0)

    @property
    def has_gain(self) -> bool:
        return not self.planned.reduction.dropped

    @property
    def has_motion(self) -> bool:
        """Not if its phases also follow a route, or several models, or one that varies."""
        timeline = self.planned.timeline
        varies = len(timeline.variants) > 1 or timeline.link.profile.variation
        return self.has_gain and not (varies or timeline.geometry or timeline.paced_by_tracks)

    @property
    def doppler(self) -> float:
        """At a pace of 1. It is 0 if a new one would need other rows, or move the shadowing."""
        timeline, variant = self.planned.timeline, self.planned.timeline.variants[0]
        follows = self.has_motion and variant.fades and timeline.stride == np.inf
        return variant.doppler if follows else 0.0

    @property
    def pace(self) -> SettledRate:
        timeline, variant = self.planned.timeline, self.planned.timeline.variants[0]
        pace = constant(1.0)
        if variant.doppler:
            pace = Ramped(timeline.doppler.frames, timeline.doppler.values / variant.doppler)
        return SettledRate.of(pace, self._motion_frame)

    @property
    def shift(self) -> SettledRate:
        shift = self.planned.rates.rotator or self.planned.timeline.frequency_shift
        return SettledRate.of(shift, self._motion_frame)

    @property
    def rotator_offset(self) -> float:
        """The paths' own shift that the rotator has taken over."""
        origins = self.planned.layout.origins
        return float(origins[0].fixed_shift - self.planned.rates.fixed_shift[0]) if origins else 0.0

    @property
    def _motion_frame(self) -> int:
        return 0 if self.motion_from == NEVER else self.motion_from

    @cached_property
    def weights(self) -> SettledWeights:
        planned, timeline, layout = self.planned, self.planned.timeline, self.planned.layout
        if self.gain_from == NEVER or not self.has_gain:
            rows = len(planned.wiring.merged[0])
            return SettledWeights(0, 0, math.inf, np.zeros(rows, np.complex128), [0] * rows)
        evaluator, frames = planned.rates.evaluator, np.full(2, self.gain_from + 0.5)
        moments = timeline.moments(frames, self.seed)
        controls, delays = evaluator.controls(frames, moments)
        entries = np.zeros(len(layout.entry_tap), dtype=np.complex128)
        np.add.at(entries, layout.term_entry, layout.term_value * controls[0, layout.term_control])
        places = delays[0], layout.entry_tap, layout.entry_process
        placement = Placement(tuple(layout.processes), *places, entries)
        wiring = replace(planned.wiring, placement=placement)
        taps, weights = wiring.tap_of[wiring.merged[0]], wiring.merged[2]
        lags = np.zeros(len(taps))
        if planned.has_rotator:
            weights = weights * planned.tracks[0].tap_phasors(frames[:1], delays)[0, taps]
            lags = delays[0, taps] - evaluator.bulk_delays(frames[:1])[0]

        gain = float(timeline.gain.at(frames)[0])
        offset = float(timeline.gains_db(frames, moments)[0]) - gain
        steady, scattered = wiring.tap_powers
        peak = float((np.sqrt(steady) + FADING_PEAK * np.sqrt(scattered)).max(initial=0))
        highest = to_db(formats.MAX_GAIN**2) - to_db(peak**2) - offset
        return SettledWeights(gain, offset, highest, weights, lags.tolist())
