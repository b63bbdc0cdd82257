"""The plan of one link: its timeline on taps, checked, and wired over its antenna pairs."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from fadeforge.model.channels.paths import Profile
from fadeforge.model.compiler.evaluator import LinkEvaluator
from fadeforge.model.compiler.frequencies import check_doppler, check_shift
from fadeforge.model.compiler.layout import TapLayout
from fadeforge.model.compiler.phases import PhaseTrack
from fadeforge.model.compiler.placement import Placement
from fadeforge.model.compiler.rates import DopplerRates
from fadeforge.model.compiler.timeline import LinkTimeline
from fadeforge.model.compiler.weights import WeightTrack
from fadeforge.model.compiler.wiring import AntennaWiring, wire
from fadeforge.model.network import Link
from fadeforge.model.planners.request import Reduction
from fadeforge.model.program import formats
from fadeforge.model.support.units import to_db
from fadeforge.model.support.validation import BadKey

FADING_PEAK = 3.0  # over the rms; a component of a Rayleigh tap passes it 2 times in 100,000


@dataclass(frozen=True, eq=False)
class LinkPlan:
    timeline: LinkTimeline
    rates: DopplerRates  # links that differ only in overall gain may share them
    wiring: AntennaWiring  # of the taps for its whole timeline, with their weights at time 0
    at_rest: Placement  # of `profile` alone, as if nothing changed; delayed by the latency
    latency: int  # samples

    @property
    def link(self) -> Link:
        return self.timeline.link

    @property
    def reduction(self) -> Reduction:
        return self.timeline.reduction

    @property
    def profile(self) -> Profile:
        """What the method chose."""
        return self.reduction.profile

    @property
    def layout(self) -> TapLayout:
        return self.rates.evaluator.layout

    @property
    def look_ahead(self) -> int:
        """The least latency that keeps all its delays from being negative."""
        return -min([self.layout.earliest, *(self.at_rest.delays[:1] - self.latency).tolist()])

    def with_latency(self, latency: int) -> "LinkPlan":
        if latency == self.latency:
            return self
        at_rest = self.at_rest.delayed(latency - self.latency)
        return LinkPlan(self.timeline, self.rates, self.wiring, at_rest, latency)

    @property
    def knot_spacing(self) -> int:
        """In samples: the closest that its knots ever are."""
        return int(1 << self.rates.least_spacing)

    @property
    def peak_shift(self) -> float:
        """In Hz: the most that its keys, its events and its ends' movement shift the whole band."""
        evaluator = self.rates.evaluator
        moved = max(evaluator.common_shift, evaluator.geometric_shift)
        return float(np.abs(self.timeline.frequency_shift.values).max()) + moved

    @property
    def has_rotator(self) -> bool:
        return self.rates.rotator is not None

    @property
    def taps(self) -> int:
        """Over all antenna pairs."""
        return len(self.wiring.tap_of)

    @property
    def band_matters(self) -> bool:
        """Whether it has delays between samples, now or later, or was reduced to suit the band."""
        if self.link.method != "exact":
            return self.link.method != "nearest"
        moves = len(self.wiring.placement.delays) > len(self.at_rest.delays)
        return moves or bool(self.at_rest.error)

    @cached_property
    def tracks(self) -> tuple[PhaseTrack, WeightTrack]:
        phases = _phase_track(self.rates, self.wiring, self.latency)
        return phases, WeightTrack(self.timeline, self.wiring, phases)

    def describe_paths(self) -> list[dict[str, Any]]:
        total = self.link.profile.power
        return [
            {"delay": self.link.delay + p.delay, "power": p.power / total, "k_factor": p.k_factor}
            for p in self.profile.paths
        ]

    def describe_taps(self) -> list[dict[str, Any]]:
        wiring, total = self.wiring, self.link.profile.power
        taps, (tx, rx) = [], wiring.antennas(self.link)
        for row, (steady, scattered) in enumerate(zip(*wiring.tap_powers, strict=True)):
            tap = {
                "delay_samples": int(wiring.placement.delays[wiring.tap_of[row]]) + self.latency,
                "power": float((steady + scattered) / total),
                "k_factor": float(steady / scattered) if scattered else None,
            }
            if self.link.coupling.steady.size > 1:
                tap |= {"tx": int(tx[row]), "rx": int(rx[row])}
            taps.append(tap)
        return taps


def plan_link(
    timeline: LinkTimeline, at_rest: Placement, rates: DopplerRates, latency: int = 0
) -> LinkPlan:
    wiring = wire(rates.evaluator.placement, timeline.link.coupling)
    _check_gain(timeline, wiring)
    return LinkPlan(timeline, rates, wiring, at_rest, latency)


def lay_out(timeline: LinkTimeline, at_rest: Placement, since: int = 0) -> DopplerRates:
    """Set aside taps for a timeline from the frame `since` on, and choose its rotator."""
    for process in at_rest.processes:
        check_doppler(process.width, timeline.sample_rate)
        check_shift(timeline.link.shift + process.shift, timeline.sample_rate)
    return DopplerRates(LinkEvaluator(timeline, TapLayout(timeline, since)))


@lru_cache(maxsize=16)  # so that links which share their rates share this too
def _phase_track(rates: DopplerRates, wiring: AntennaWiring, latency: int) -> PhaseTrack:
    return PhaseTrack(rates, wiring.process_of, latency)


def _check_gain(timeline: LinkTimeline, wiring: AntennaWiring) -> None:
    """Only what is certain: a random draw that goes too far is counted when it happens."""
    link, peak_db = timeline.link, -math.inf
    if not link.profile.variation:  # the strongest tap at time 0
        steady, scattered = wiring.tap_powers
        peak = float((np.sqrt(steady) + FADING_PEAK * np.sqrt(scattered)).max(initial=0))
        first_db = min(timeline.gain.values[0], link.keys.gain) - link.path_loss_db
        peak_db = to_db(peak**2) + first_db
    if timeline.changes:  # the strongest path of any model, at the highest gain and the least loss
        peak = max(
            gain * (path.steady_power**0.5 + FADING_PEAK * path.scattered_power**0.5)
            for variant in timeline.variants
            for part, gain in zip(variant.parts, variant.peak_gains, strict=True)
            for path in part.paths
        )
        highest_db = timeline.gain.values.max() - link.least_path_loss_db
        peak_db = max(peak_db, to_db(peak**2) + highest_db)
    excess = peak_db + link.ends_gain_db - to_db(formats.MAX_GAIN**2)
    if excess >= 0:
        raise BadKey(
            "gain",
            f"at its highest, the strongest tap of link {link.name} would pass the +42 dB that a "
            f"tap can hold. Lower its gain, or the receiver's rx_gain, by {int(excess) + 1} dB.",
        )
