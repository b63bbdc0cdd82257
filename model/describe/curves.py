"""The curves behind a certificate, true beside planned, for reports."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fadeforge.model.describe.certificate import Certificate, Certificates
from fadeforge.model.planners import coded_ofdm, structure
from fadeforge.model.planners.ensemble import Ensemble, Floats
from fadeforge.model.planners.error_rates import BerCurve
from fadeforge.model.planners.estimates import decibels, quantiles_near
from fadeforge.model.planners.interference import interference_law
from fadeforge.model.planners.power import PowerLaw

Points = tuple[Floats, Floats]  # x, y

_PROBABILITIES = 1 / (1 + np.exp(-np.linspace(-5.3, 5.3, 107)))  # 0.5% to 99.5%
_NOTHING: Points = np.zeros(0), np.zeros(0)


@dataclass(frozen=True)
class Curves:
    title: str
    x_label: str
    y_label: str
    log_y: bool
    true: Points
    planned: Points  # empty for a dropped link


def link_curves(certificates: Certificates, name: str) -> dict[str, Curves]:
    meter = certificates.meter
    true, planned = certificates.channels(certificates.number(name))

    def pair(trace: Callable[[Ensemble], Points]) -> tuple[Points, Points]:
        return trace(true), trace(planned) if planned else _NOTHING

    def outage(channel: Ensemble) -> Points:
        draws = meter.snapshots(channel)
        levels = draws.capacity_snr_db().ravel()
        nearby = quantiles_near(levels, draws.weights.ravel(), _PROBABILITIES)
        return np.log2(1 + 10 ** (nearby.mean(axis=1) / 10)), _PROBABILITIES

    def correlation(channel: Ensemble) -> Points:
        lags = np.linspace(0, channel.band.width, 513)
        return lags, structure.frequency_correlation(channel, lags)

    below = "Probability of less"
    return {
        "power": Curves(
            "In-band power",
            "Power over its mean, dB",
            below,
            True,
            *pair(lambda channel: _cdf(meter.power_law(channel))),
        ),
        "outage": Curves("Capacity at 10 dB SNR", "Capacity, bit/s/Hz", below, True, *pair(outage)),
        "ber": Curves(
            "QPSK with an MMSE equaliser",
            "SNR, dB",
            "Mean BER",
            True,
            *pair(lambda channel: _ber(meter.mmse_curve(channel, meter.snapshots(channel)))),
        ),
        "ofdm": Curves(
            "Uncoded QPSK OFDM",
            "SNR, dB",
            "Mean BER",
            True,
            *pair(lambda channel: _ber(meter.subcarrier(channel).ofdm_curve())),
        ),
        "frequency_correlation": Curves(
            "Frequency correlation", "Separation, Hz", "Magnitude", False, *pair(correlation)
        ),
    }


def allocation_errors(
    certificates: Certificates, name: str
) -> dict[str, tuple[list[float], list[float]]]:
    """For each code and share of blocks lost: the allocations in Hz, and the `subband` errors."""
    request = certificates.plan.request
    reception, band = request.links[certificates.number(name)].reception, request.band
    widths = [w * band.sample_rate for w in coded_ofdm.allocations(reception, band).values()]
    errors = [m.error_db for m in certificates.link(name).metrics if m.name.startswith("subband")]
    labels = [
        f"{code.scheme}, {lost:.0%} of blocks lost"
        for code in coded_ofdm.SUBBAND_CODES
        for lost in coded_ofdm.BLOCK_ERRORS
    ]
    return {label: (widths, errors[n :: len(labels)]) for n, label in enumerate(labels) if errors}


def receiver_curves(certificates: Certificates, name: str) -> Curves | None:
    """For the set of interferers whose total is farthest off. None if there are none."""
    if certificates.receiver(name) is None:
        return None
    group = max(
        certificates.groups[name],
        key=lambda group: Certificate(tuple(certificates.total(group))).error_db,
    )
    links = certificates.plan.request.links
    sources = links[group[0]].source if len(group) == 1 else f"{len(group)} links"
    true, planned = (
        _cdf(interference_law(certificates.meter, side)) for side in certificates.interferers(group)
    )
    title = f"Total interference from {sources}"
    return Curves(title, "Power, dBFS", "Probability of less", True, true, planned)


def _cdf(law: PowerLaw | None) -> Points:
    return (decibels(law.quantiles(_PROBABILITIES)), _PROBABILITIES) if law else _NOTHING


def _ber(curve: BerCurve) -> Points:
    snr_db, ber = curve.smooth()
    return snr_db[ber >= 1e-5], ber[ber >= 1e-5]
