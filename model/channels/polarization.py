"""A plane wave between two arrays, for the models that have angles."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from fadeforge.model.channels.paths import PairGains, Profile
from fadeforge.model.support.units import to_db

Complexes = NDArray[np.complex128]

_NO_FIELD = 1e-9  # what rounding leaves of a polarisation that an antenna does not have


def polarization_terms(base_station: Complexes, handset: Complexes, uplink: bool) -> Complexes:
    """[..., pair, (theta theta, theta phi, phi theta, phi phi)], from the two ends' responses. The
    base station's polarisation comes first, so an uplink is its downlink transposed.
    """
    order = "...ba,...hc->...hbac" if uplink else "...ba,...hc->...bhac"
    terms: Complexes = np.einsum(order, base_station, handset)
    terms[np.abs(terms) < _NO_FIELD] = 0
    return terms.reshape(*terms.shape[:-4], -1, 4)


def line_of_sight_gains(
    base_station: Complexes, handset: Complexes, uplink: bool
) -> Iterator[tuple[PairGains, float]]:
    """And their mean power, unless no pair hears it. It keeps its polarisation, and the two ends
    face each other, so their phi are opposite (TR 38.901, equation 7.5-29).
    """
    terms = polarization_terms(base_station, handset, uplink)
    gains = terms[:, :1] - terms[:, 3:]
    gains[np.abs(gains) < _NO_FIELD] = 0
    if gains.any():
        yield PairGains.normalized(gains)


def antenna_gain_notes(profile: Profile) -> Iterator[str]:
    if abs(gain := to_db(profile.power)) >= 0.05:
        yield f"the antennas' patterns and polarisations add {gain:+.1f} dB to a pair's mean gain"
