"""The correlation between a node's antennas, against the plane waves that the model names.

    R[a, b] = sum over waves of power * F_a conj(F_b) * exp(j 2 pi (place_a - place_b) . direction)

The fields F are worked out here from the angle formulas of 3GPP TR 38.901, section 7.1, and share
no code with the channel models, which turn vectors.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from fadeforge.model.channels.antennas import AntennaArray
from fadeforge.model.channels.paths import Wave
from fadeforge.model.compiler.placement import Complexes
from fadeforge.sounder.checks import Axis, Check, Judge, Statistic
from fadeforge.sounder.delay_checks import COMPLEX, CORRELATION_RESOLUTION
from fadeforge.sounder.estimates import Floats, parts, power, ratio_of
from fadeforge.sounder.pulse_trains import ImpulseResponses

SPATIAL = Statistic(
    "spatial_correlation", "Spatial correlation", "With antenna 0", "", "points", COMPLEX
)

_SLANTS = {"v": (0,), "vh": (0, 90), "cross": (45, -45)}  # degrees


def spatial_checks(judge: Judge, heard: ImpulseResponses) -> Iterator[Check]:
    """One for each end that has several antennas."""
    channel = heard.channel
    link = channel.links[0].link
    if len(channel.links) > 1 or not link.profile.waves or link.method not in ("exact", "nearest"):
        return
    at_base_station, at_handset = _covariances(link.profile.waves, link.context.need_arrays())
    sent_by_base = link.context.uplink == (link.mirror_of is not None)
    received, sent = (at_handset, at_base_station)[:: 1 if sent_by_base else -1]
    gains = heard.aligned(heard.in_band, step=1)
    gains = gains.reshape(*gains.shape[:2], *channel.shape, -1)
    for node, axis, theory in ((channel.source, 3, sent), (channel.target, 2, received)):
        if len(theory) == 1:
            continue
        own = np.moveaxis(gains, axis, 1).reshape(len(gains), len(theory), -1)
        with_first = (own @ own[:, 0, :, None].conj())[..., 0]
        expected = theory[:, 0] / np.trace(theory).real * len(theory)
        yield judge.check(
            replace(SPATIAL, title=f"Spatial correlation at {node}"),
            ratio_of(parts(with_first, axis=1), power(own).sum(axis=2).mean(axis=1)),
            parts(expected),
            allowance=0.01 + 2 * heard.rounding,
            resolution=CORRELATION_RESOLUTION * np.maximum(np.abs(expected), 1),
            axis=Axis("Antenna number", "", np.arange(len(theory), dtype=np.float64)),
            note=f"of {node}",
        )


def _covariances(waves: tuple[Wave, ...], arrays: tuple[AntennaArray, ...]) -> list[Complexes]:
    """[port, port] at the base station and at the handset, each summed over the other's ports."""
    totals = [np.zeros((array.panel.ports,) * 2, np.complex128) for array in arrays]
    for wave in waves:
        ends = [
            _fields(array, azimuth + offsets, zenith) * np.sqrt(weights)
            for array, (azimuth, zenith, spread) in zip(arrays, wave.ends, strict=True)
            for offsets, weights in [_laplacian(spread, array)]
        ]  # each [(theta, phi), port, angle]
        for total, own, other in zip(totals, ends, ends[::-1], strict=True):
            if wave.leak is None:  # a line of sight: the two polarisations add as voltages
                gains = own[0] @ other[0].T - own[1] @ other[1].T
                total += wave.power * gains @ gains.conj().T
            else:
                caught = power(other).sum(axis=(1, 2))
                for field, share in zip(own, caught + wave.leak * caught[::-1], strict=True):
                    total += wave.power * share * field @ field.conj().T
    return totals


def _laplacian(spread: float, array: AntennaArray) -> tuple[Floats, Floats]:
    """Offsets in degrees within half a turn, and weights that give them this rms spread."""
    if not spread:
        return np.zeros(1), np.ones(1)
    span = max(array.panel.spacing) * (array.panel.rows + array.panel.columns)
    offsets = np.linspace(-180, 180, 2001 + 20 * math.ceil(span))[1:]

    def weights(scale: float) -> Floats:
        density = np.exp(-np.abs(offsets) / scale)
        return np.asarray(density / density.sum())

    scale = brentq(lambda scale: weights(scale) @ offsets**2 - spread**2, spread / 2, 100 * spread)
    return offsets, weights(scale)


def _fields(array: AntennaArray, azimuths: Floats, zenith: float) -> Complexes:
    """[(theta, phi), port, angle], for angles in degrees."""
    panel, turns = array.panel, array.orientation
    phi, theta = np.radians(azimuths - (turns.bearing or 0.0)), math.radians(zenith)
    (cos_b, cos_g), (sin_b, sin_g) = (
        function(np.radians([turns.downtilt, turns.slant])) for function in (np.cos, np.sin)
    )
    cos_t, sin_t, cos_p, sin_p = math.cos(theta), math.sin(theta), np.cos(phi), np.sin(phi)
    # The direction in the panel's axes (7.1-7 and 7.1-8), and the turn of its field (7.1-15).
    x = cos_b * sin_t * cos_p - sin_b * cos_t
    y = cos_b * sin_g * cos_t + (sin_b * sin_g * cos_p + cos_g * sin_p) * sin_t
    z = cos_b * cos_g * cos_t + (sin_b * cos_g * cos_p - sin_g * sin_p) * sin_t
    psi = np.arctan2(
        sin_g * cos_p + sin_b * cos_g * sin_p,
        sin_g * cos_t * sin_p + cos_g * (cos_b * sin_t - sin_b * cos_t * cos_p),
    )
    amplitude = np.ones_like(x)
    if panel.pattern == "38.901":  # Table 7.3-1, less its peak gain, which a correlation cancels
        off = np.degrees(np.arctan2(y, x)) ** 2 + np.degrees(np.arcsin(z.clip(-1, 1))) ** 2
        amplitude = 10 ** (-np.minimum(12 * off / 65**2, 30) / 20)
    row, column, slant = (
        grid.reshape(-1, 1)
        for grid in np.meshgrid(
            range(panel.rows), range(panel.columns), _SLANTS[panel.polarization], indexing="ij"
        )
    )
    path = panel.spacing[0] * row * z + panel.spacing[1] * column * y  # in wavelengths
    tilt = np.radians(slant) + psi
    return np.asarray([np.cos(tilt), np.sin(tilt)] * (amplitude * np.exp(2j * np.pi * path)))
