"""A channel's figures in dB, by family. Each is worked out once."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from fadeforge.model.planners import coded_ofdm, spatial
from fadeforge.model.planners.ensemble import Ensemble, Floats, FrequencyResponses
from fadeforge.model.planners.error_rates import BerCurve
from fadeforge.model.planners.estimates import Estimates, decibels, quantile_estimates
from fadeforge.model.planners.power import PowerLaw, QuadraticForm, power_law
from fadeforge.model.planners.request import Band, Reception
from fadeforge.model.planners.snapshots import (
    FEWEST_DRAWS,
    OUTAGE_POINTS,
    Snapshots,
    draw_snapshots,
    gaussians,
    uniform_phasors,
)
from fadeforge.model.planners.subcarrier import Subcarrier

PEAKING_POINTS = np.array([0.5, 0.9])
POWER_POINTS = np.array([0.05, 0.5, 0.95, 0.99])

# The families whose figures are the same for every receiver.
FAMILIES = {
    "ber": ("ber_1e-2", "ber_1e-3", "ber_1e-4"),
    "outage": ("outage_1%", "outage_10%", "outage_50%"),
    "power": ("power_5%", "power_50%", "power_95%", "power_99%"),
    "ofdm": ("ofdm_ber_1e-2", "ofdm_ber_1e-3", "ofdm_ber_1e-4"),
    "subcarrier": ("subcarrier_power_1%", "subcarrier_power_10%", "subcarrier_power_50%"),
    "peaking": ("peaking_50%", "peaking_90%"),
}
FLOORS = "floors"  # for searches: the first two figures of `estimation`, which need no draws

CERTIFICATE_SEED, SEARCH_SEED = 0, 1
_MOST_KEPT = 8192  # channels; a meter outlives its plan
_PEAKING_FREQUENCIES = 1024  # as in `evaluations`: the peaks' sum depends a little on the grid
_UNSTATED = Reception()
_MIMO_OUTAGE = "mimo_outage"


def figure_names(family: str, reception: Reception, band: Band) -> tuple[str, ...]:
    if family == "subband":
        parts = coded_ofdm.allocations(reception, band)
        return tuple(coded_ofdm.coded_names(family, parts, coded_ofdm.SUBBAND_CODES))
    if family == "estimation":
        parts = coded_ofdm.allocations(reception, band, few=True)
        coded = coded_ofdm.coded_names(family, parts, coded_ofdm.ESTIMATION_CODES)
        return "estimation_floor", "estimation_beyond_prefix", *coded
    return tuple(spatial.mimo_names(reception, band)) if family == "mimo" else FAMILIES[family]


_MEASURES = {
    "subband": coded_ofdm.subband_figures,
    "estimation": coded_ofdm.estimation_margins,
    "mimo": spatial.mimo_figures,
    _MIMO_OUTAGE: spatial.outage_figures,
}


@dataclass(frozen=True)
class _Measured:
    law: PowerLaw
    subcarrier: Subcarrier
    figures: dict[str, Estimates] = field(default_factory=dict)


@dataclass(eq=False)
class Meter:
    """Works out figures from one set of random draws, once for each distinct channel."""

    seed: int
    effort: int = 1 << 20  # draws times frequencies, for one channel
    fine: bool = True  # a search does better to spend its time on draws than on frequencies
    _kept: dict[bytes, _Measured] = field(default_factory=dict)
    _received: dict[object, Estimates] = field(default_factory=dict)
    _latest: tuple[bytes, FrequencyResponses, QuadraticForm] | None = None

    def figures(
        self, channel: Ensemble, family: str, reception: Reception = _UNSTATED
    ) -> Estimates:
        if family not in FAMILIES:
            figures = self._for_receiver(channel, family, reception)
            return coded_ofdm.estimation_figures(figures) if family == "estimation" else figures
        if family == "peaking" and channel.placed:  # few draws would show any change as noise
            channel = replace(channel, placed=None)
        known = self._measured(channel).figures
        if family not in known:
            known |= self._measure(channel, family)
        return known[family]

    def values(
        self, channel: Ensemble, families: Iterable[str], reception: Reception = _UNSTATED
    ) -> Floats:
        return np.concatenate([self.figures(channel, name, reception).values for name in families])

    def smooth_values(self, channel: Ensemble, family: str, reception: Reception) -> Floats:
        """The figures that a search follows, on a scale with no jump at an error floor."""
        if family == FLOORS:
            errors = coded_ofdm.path_errors(channel.delays, reception, channel.band)
            return coded_ofdm.floors_db(errors @ channel.shares)
        if family in FAMILIES:
            return self.figures(channel, family).values
        followed = _MIMO_OUTAGE if family == "mimo" else family
        return self._for_receiver(channel, followed, reception).values

    def _for_receiver(self, channel: Ensemble, family: str, reception: Reception) -> Estimates:
        key: tuple[object, ...] = (family, reception.allocation)
        if family != "subband":  # the interpolator's -40 dB is lost in the others' noise
            channel = replace(channel, placed=None) if channel.placed else channel
        if family == "estimation":
            key += reception.pilot_spacing, reception.cyclic_prefix
        elif family in ("mimo", _MIMO_OUTAGE):
            key += reception.antennas, spatial.spatial_key(channel)
        key += (channel.key,)
        if key not in self._received:
            if len(self._received) >= 3 * _MOST_KEPT:
                self._received.clear()
            self._received[key] = _MEASURES[family](channel, reception, self.effort, self.seed)
        return self._received[key]

    def power_law(self, channel: Ensemble) -> PowerLaw:
        return self._measured(channel).law

    def subcarrier(self, channel: Ensemble) -> Subcarrier:
        return self._measured(channel).subcarrier

    def snapshots(self, channel: Ensemble) -> Snapshots:
        responses, form = self._algebra(channel)
        # A channel that needs many frequencies has much diversity, and so needs fewer draws.
        frequencies = max(len(channel.grid()[0]), 31)
        affordable = 1 << (self.effort // frequencies).bit_length() - 1
        count = max(affordable, self.effort >> 9, 16 * FEWEST_DRAWS)
        if not form.eigenvalues.size and responses.steady.shape[1] == 1:
            count = FEWEST_DRAWS  # they are all the same
        return draw_snapshots(responses, form, count, self.seed)

    def mmse_curve(self, channel: Ensemble, snapshots: Snapshots) -> BerCurve:
        gain_db = round(float(decibels(self.power_law(channel).mean)))
        return BerCurve.trace(snapshots.mmse_ber, gain_db)

    def _measure(self, channel: Ensemble, family: str) -> dict[str, Estimates]:
        if family == "power":
            return {family: self.power_law(channel).estimates(POWER_POINTS)}
        if family == "peaking":
            return {family: self._peaking(channel)}
        if family in ("ofdm", "subcarrier"):
            carrier = self.subcarrier(channel)
            return {"ofdm": carrier.required_snr, "subcarrier": carrier.power}
        snapshots = self.snapshots(channel)
        capacity = snapshots.capacity_snr_db()
        return {
            "ber": self.mmse_curve(channel, snapshots).required_snr(),
            "outage": quantile_estimates(capacity, snapshots.weights, OUTAGE_POINTS),
        }

    def _peaking(self, channel: Ensemble) -> Estimates:
        """The noise of a zero-forcing equaliser: the mean of 1 / |H|^2 over the band."""
        most = _PEAKING_FREQUENCIES if self.effort >= 1 << 19 else _PEAKING_FREQUENCIES // 4
        band, size = channel.band, most if channel.delays.any() else 1
        grid = (band.low + band.width * (np.arange(size) + 0.5) / size) / band.sample_rate
        responses = channel.responses((grid, np.full(size, 1 / size)))
        count = max(2 * self.effort // _PEAKING_FREQUENCIES, 4 * FEWEST_DRAWS)
        sources = gaussians(responses.scattered.shape[1], count, self.seed)
        phasors = uniform_phasors(responses.steady.shape[1], count, self.seed)
        mix = np.hstack([responses.scattered, responses.steady], dtype=np.complex64)
        gains = np.abs(mix @ np.vstack([sources, phasors])) ** 2 + np.float32(1e-12)
        levels = decibels(responses.weights.astype(np.float32) @ (1 / gains))[None]
        return quantile_estimates(levels, np.ones_like(levels), PEAKING_POINTS)

    def _measured(self, channel: Ensemble) -> _Measured:
        measured = self._kept.get(channel.key)
        if measured is None:
            if len(self._kept) >= _MOST_KEPT:
                self._kept.clear()
            responses, form = self._algebra(channel)
            carrier = Subcarrier.of(responses, max(self.effort >> 4, 8192), self.seed)
            measured = self._kept[channel.key] = _Measured(power_law(form, self.seed), carrier)
        return measured

    def _algebra(self, channel: Ensemble) -> tuple[FrequencyResponses, QuadraticForm]:
        """Only the latest is kept: a long profile's matrices take megabytes."""
        latest = self._latest
        if latest is None or latest[0] != channel.key:
            responses = channel.responses(channel.grid(self.fine))
            latest = self._latest = channel.key, responses, QuadraticForm.of(responses)
        return latest[1:]


@lru_cache(maxsize=4)
def shared_meter(seed: int, effort: int, *, fine: bool) -> Meter:
    """So that a certificate does not measure again what planning did."""
    return Meter(seed, effort, fine)


def search_meter(effort: int) -> Meter:
    return shared_meter(SEARCH_SEED, effort, fine=False)


def certificate_meter(channels: Iterable[Ensemble]) -> Meter:
    """The more distinct channels a network has, the fewer draws each gets."""
    count = len({channel.key for channel in channels})
    bits = 21 if count <= 8 else 20 if count <= 32 else 19 if count <= 96 else 17
    return shared_meter(CERTIFICATE_SEED, 1 << bits, fine=True)
