"""Channels that are given as a fixed transfer function."""

import cmath
import math
from typing import Any

import numpy as np
from pydantic import StrictBool, model_validator

from fadeforge.model.channels.discrete import TRANTER
from fadeforge.model.channels.files import has_channel_extension, read_channel
from fadeforge.model.channels.files.contents import FileRequest
from fadeforge.model.channels.filters import (
    Complexes,
    Floats,
    across_band,
    filter_profile,
    static_path,
    with_band_gain,
)
from fadeforge.model.channels.imported import FixedFileKeys, file_profile
from fadeforge.model.channels.keys import DrawnKeys, OwnGainKeys, Radians, RowList
from fadeforge.model.channels.model import Context, Model, ModelKeys
from fadeforge.model.channels.paths import Profile
from fadeforge.model.support.units import Decibels, Delay, Frequency, Number
from fadeforge.model.support.validation import REQUIRED, BadKey, key

FAMILY = "Transfer function"
RUMMLER_DELAY = 6.3e-9


class ResponseRow(ModelKeys):
    frequency: Frequency = key("from the carrier, or at RF", REQUIRED)
    gain: Decibels = key("the gain there", REQUIRED)
    phase: Radians = key("the phase there", 0)


class TransferKeys(OwnGainKeys, FixedFileKeys):
    response: RowList[ResponseRow] | None = key("rows of [frequency, gain, phase], or a CSV file")

    @model_validator(mode="before")
    @classmethod
    def _take_any_file(cls, given: Any) -> Any:
        """Either key takes either kind of file."""
        response, file = (str(given.get(name) or "") for name in ("response", "file"))
        if not file and isinstance(given.get("response"), str) and has_channel_extension(response):
            return {**given, "response": None, "file": response}
        if not response and file.lower().endswith((".csv", ".tsv")):
            return {**given, "response": file, "file": None}
        return given


def _table(keys: TransferKeys, context: Context) -> Profile:
    if keys.response is None:
        if not keys.has_contents:
            raise BadKey(
                "response", "this key is missing. Give rows of [frequency, gain, phase], or a file."
            )
        return file_profile(
            read_channel(FileRequest(keys, context, "spectrum")),
            keys,
            context,
            keys.normalize,
        )
    for name in FixedFileKeys.key_names():
        if getattr(keys, name) not in (None, False):
            raise BadKey(name, "it cannot be given with rows in `response`. Keep one of them.")
    rows = sorted((row.frequency, row.gain, row.phase) for row in keys.response)
    frequencies, gains, phases = np.array(rows).T
    frequencies = across_band("response", frequencies, context)
    if np.ptp(phases) <= math.tau:  # as an analyser wraps it
        phases = np.unwrap(phases)

    def response(at: Floats) -> Complexes:
        gain, phase = (np.interp(at, frequencies, column) for column in (gains, phases))
        return np.asarray(10 ** (gain / 20) * np.exp(1j * phase))

    group_delays = np.diff(phases) / np.diff(frequencies) / math.tau
    return filter_profile(response, context, keys.normalize, np.median(np.abs(group_delays)))


class TiltKeys(OwnGainKeys):
    tilt_per_mhz: Decibels = key("the rise in gain over 1 MHz", "0 dB")
    linear_phase: Radians = key("the linear part of the phase at the band's edge", 0)
    quadratic_phase: Radians = key("the quadratic part of the phase at the band's edge", 0)


def _tilt(keys: TiltKeys, context: Context) -> Profile:
    edge = max(map(abs, context.band))
    if abs(keys.tilt_per_mhz) * edge / 1e6 > 200:
        raise BadKey("tilt_per_mhz", "it comes to over 200 dB at the band's edge.")

    def response(at: Floats) -> Complexes:
        phase = keys.linear_phase * at / edge + keys.quadratic_phase * (at / edge) ** 2
        return np.asarray(10 ** (keys.tilt_per_mhz * at / 1e6 / 20) * np.exp(1j * phase))

    reach = (abs(keys.linear_phase) + 2 * abs(keys.quadratic_phase)) / (math.tau * edge)
    return filter_profile(response, context, keys.normalize, reach)


class FibreKeys(OwnGainKeys):
    dispersion: Number = key("chromatic dispersion, in ps/nm/km", 17)
    dispersion_slope: Number = key("its slope, in ps/nm^2/km", 0)
    source_width: Number = key("the source's rms spectral width, in nm", 1, ge=0)
    modal_spread: Delay = key("the rms width of intermodal dispersion", 0)
    loss_per_km: Decibels = key("optical loss", "0.2 dB", ge=0)


def _fibre(keys: FibreKeys, context: Context) -> Profile:
    """Equation 14.2 in closed form, for a Gaussian source and a parabolic group delay."""
    kilometres, width = context.need_distance() / 1e3, keys.source_width
    chromatic = 1e-12 * keys.dispersion * kilometres * width
    curvature = 1e-12 * keys.dispersion_slope * kilometres * width**2
    gain = 10 ** (-keys.loss_per_km * kilometres / 10)  # samples are intensities: 10, not 20

    def response(at: Floats) -> Complexes:
        omega = math.tau * at
        bend = 1 + 1j * omega * curvature
        blur = keys.modal_spread**2 + chromatic**2 / bend
        return np.asarray(gain * np.exp(-(omega**2) * blur / 2) / np.sqrt(bend))

    reach = 6 * (keys.modal_spread + abs(chromatic) + 2 * abs(curvature))
    return filter_profile(response, context, keys.normalize, reach)


class RummlerKeys(OwnGainKeys):
    notch_depth: Decibels = key("the notch below the flat level", "20 dB", ge=0)
    notch_frequency: Frequency = key("the notch's place, from the carrier", 0)
    flat_loss: Decibels = key("the loss at all frequencies", "0 dB")
    minimum_phase: StrictBool = key("whether the first ray is the stronger", True)


def _rummler(keys: RummlerKeys, context: Context, notes: tuple[str, ...] = ()) -> Profile:
    """H(f) = a [1 - b exp(-j 2 pi (f - f0) tau)]; the other phase exchanges the two magnitudes."""
    first = 10 ** (-keys.flat_loss / 20)
    second = first * (1 - 10 ** (-keys.notch_depth / 20))
    if not keys.minimum_phase:
        first, second = second, first
    turn = cmath.exp(1j * math.tau * keys.notch_frequency * RUMMLER_DELAY)
    rays = ((0.0, complex(first)), (RUMMLER_DELAY, -second * turn))
    paths = tuple(static_path(delay, gain) for delay, gain in rays if gain)
    return with_band_gain(Profile(paths, notes=notes), context, keys.normalize)


def draw_rummler(random: np.random.Generator) -> dict[str, Any]:
    depth = random.exponential(3.8)
    angle = random.uniform(0, 0.25) + (0.0 if random.uniform() < 5 / 6 else 0.25)  # in turns
    return {
        "notch_depth": depth,
        "flat_loss": random.normal(24.6 * (depth**4 + 500) / (depth**4 + 800), 5),
        "notch_frequency": float(random.choice([-1, 1])) * angle / RUMMLER_DELAY,
        "minimum_phase": random.uniform() < 0.5,
    }


class RandomRummlerKeys(DrawnKeys, OwnGainKeys):
    """The notch is drawn, so it has no keys of its own."""


def _random_rummler(keys: RandomRummlerKeys, context: Context) -> Profile:
    drawn = draw_rummler(context.random(keys.draw))
    note = (
        f"drew a {'' if drawn['minimum_phase'] else 'non-'}minimum-phase notch "
        f"{drawn['notch_depth']:.1f} dB deep at {drawn['notch_frequency'] / 1e6:.1f} MHz, "
        f"with a flat loss of {drawn['flat_loss']:.1f} dB"
    )
    return _rummler(RummlerKeys(**drawn, normalize=keys.normalize), context, (note,))


_MICROWAVE = {"sample_rate": "40 MS/s"}

MODELS = (
    Model(
        "transfer-function",
        FAMILY,
        "Your own frequency response: a table, a Touchstone sweep or an array",
        f"{TRANTER}, sections 14.1.2 and 14.2",
        _table,
        example={
            "response": [
                ["-4 MHz", "-6 dB", "40 deg"],
                ["0 MHz", "0 dB", "0 deg"],
                ["4 MHz", "-3 dB", "-70 deg"],
            ]
        },
    ),
    Model(
        "tilt",
        FAMILY,
        "A linear tilt in dB, with quadratic phase",
        f"{TRANTER}, equations 14.82 and 14.83",
        _tilt,
        example={"tilt_per_mhz": "2 dB", "quadratic_phase": "22.5 deg"},
        setting={"sample_rate": "4 MS/s", "bandwidth": "2 MHz"},
    ),
    Model(
        "fibre",
        FAMILY,
        "Optical fibre, from intensity to intensity, over the link's distance",
        f"{TRANTER}, equations 14.2 to 14.4",
        _fibre,
        aliases=("fiber",),
        example={"distance": "10 km"},
        setting={"sample_rate": "4 GS/s"},
        caveat="It holds only where samples are intensities. The source is Gaussian, the group "
        "delay parabolic, and the gain at 0 Hz is the loss alone. The defaults are assumed.",
    ),
    Model(
        "rummler",
        FAMILY,
        "A line-of-sight microwave link with one notch",
        f"{TRANTER}, equation 14.80",
        _rummler,
        example={"notch_frequency": "5 MHz"},
        setting=_MICROWAVE,
    ),
    Model(
        "rummler-random",
        FAMILY,
        "A Rummler fade drawn from its published statistics",
        f"{TRANTER}, section 14.7.3",
        _random_rummler,
        setting=_MICROWAVE,
        caveat="The density of the notch's angle (5/6 within 90 degrees) is unconfirmed.",
    ),
)
