"""Antenna arrays, and what each port makes of a plane wave (3GPP TR 38.901, 7.1 and 7.3).

x is the array's boresight before it is turned, y lies along its columns and z along its rows. An
azimuth runs from x towards y, and a zenith angle down from z.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, WithJsonSchema, model_validator

from fadeforge.model.support import limits
from fadeforge.model.support.errors import InputError
from fadeforge.model.support.units import NUMBER, Angle, Count, parse_quantity
from fadeforge.model.support.validation import BadKey, Keys, key, one_of, validate

Floats = NDArray[np.float64]

_SLANTS = {"v": (0.0,), "vh": (0.0, 90.0), "cross": (45.0, -45.0)}  # degrees from vertical
_WIDEST_SPACING = 100  # wavelengths

# The element of Table 7.3-1.
_BEAMWIDTH = 65.0  # degrees between the 3 dB points, in both planes
_FRONT_TO_BACK = 30.0  # dB
_PEAK_GAIN = 8.0  # dBi


def _both_ways(spacing: object) -> object:
    both = spacing if isinstance(spacing, list | tuple) else (spacing, spacing)
    try:
        rows, columns = (parse_quantity(each, NUMBER) for each in both)
    except (InputError, ValueError):
        raise InputError("expected a number of wavelengths, or two: [rows, columns].") from None
    if not 0 < min(rows, columns) <= max(rows, columns) <= _WIDEST_SPACING:
        raise InputError(f"it must be above 0 and at most {_WIDEST_SPACING} wavelengths.")
    return rows, columns


_Spacing = Annotated[
    tuple[float, float],
    BeforeValidator(_both_ways),
    WithJsonSchema({"type": ["array", "number"]}),
]
_Polarization = Annotated[Literal["v", "vh", "cross"], one_of("polarization", *_SLANTS)]
_Pattern = Annotated[Literal["omni", "38.901"], one_of("pattern", "omni", "38.901")]


class ArrayKeys(Keys):
    """A flat panel of like elements. Its ports count polarisations, then columns, then rows."""

    rows: Count = key("Elements along z.", 1)
    columns: Count = key("Elements along y.", 1)
    spacing: _Spacing = key("In wavelengths: one number, or [rows, columns].", (0.5, 0.5))
    polarization: _Polarization = key('"vh" and "cross" make two ports of an element.', "v")
    pattern: _Pattern = key("The element's: equal in all directions, or a 65 deg sector.", "omni")

    @property
    def ports(self) -> int:
        return self.rows * self.columns * len(_SLANTS[self.polarization])

    @model_validator(mode="after")
    def _check(self) -> Self:
        limits.check(self.ports, limits.ANTENNAS, "antennas", "Use fewer rows or columns.")
        return self


class OrientationKeys(Keys):
    """Turns about z, then the new y, then the new x (7.1.3)."""

    bearing: Angle | None = key("The boresight's azimuth. Default: 0, or 180 deg at a handset.")
    downtilt: Angle = key("The boresight's angle below the horizon.", 0.0, ge=-90, le=90)
    slant: Angle = key("The turn about the boresight.", 0.0)


def count_ports(array: object, where: str) -> int:
    """Of an array as it was typed under the key `where`."""
    return validate(ArrayKeys, array, where).ports


def with_array_antennas(node: Any) -> Any:
    """A node's keys as typed, with the `antennas` that its `array` has."""
    if not isinstance(node, Mapping) or node.get("array") is None:
        return node
    ports = count_ports(node["array"], "array")
    if node.get("antennas") not in (None, ports, str(ports)):
        raise BadKey("antennas", f"the array has {ports}. Remove this, or make the two agree.")
    return {**node, "antennas": ports}


@dataclass(frozen=True)
class AntennaArray:
    """A panel, and the way it faces."""

    panel: ArrayKeys
    orientation: OrientationKeys

    @classmethod
    def of(
        cls,
        antennas: int,
        panel: ArrayKeys | None = None,
        orientation: OrientationKeys | None = None,
    ) -> "AntennaArray":
        """With no panel, the antennas are a line of vertical ones, half a wavelength apart."""
        return cls(panel or ArrayKeys(columns=antennas), orientation or OrientationKeys())

    @property
    def aperture(self) -> float:
        """From corner to corner, in wavelengths."""
        return 2 * float(np.linalg.norm(self._places()[0]))

    def facing(self, bearing: float) -> "AntennaArray":
        """With this bearing in degrees, unless it has one."""
        if self.orientation.bearing is not None:
            return self
        return replace(self, orientation=self.orientation.model_copy(update={"bearing": bearing}))

    def response(self, azimuths: Floats, zeniths: Floats) -> NDArray[np.complex128]:
        """[..., port, (theta, phi)]: the field of each port towards these angles, in radians, with
        its phase against the middle of the panel.
        """
        panel, rotation = self.panel, self._rotation()
        towards = direction(azimuths, zeniths) @ rotation  # in the panel's own axes
        own = np.arctan2(towards[..., 1], towards[..., 0]), np.arccos(towards[..., 2].clip(-1, 1))
        # Model 2 of 7.3.2: an element's slant shares its field between the panel's theta and phi.
        slants = np.radians(_SLANTS[panel.polarization])
        fields = np.stack([np.cos(slants), np.sin(slants)], axis=1) @ _transverse(*own)
        fields = fields @ (_transverse(azimuths, zeniths) @ rotation).swapaxes(-1, -2)
        if panel.pattern == "38.901":
            fields = fields * _sector_amplitude(*own)[..., None, None]
        phases = np.exp(2j * np.pi * towards @ self._places().T)
        ports = phases[..., None, None] * fields[..., None, :, :]
        return np.asarray(ports.reshape(*towards.shape[:-1], panel.ports, 2))

    def _places(self) -> Floats:
        """[element, xyz], in wavelengths."""
        panel = self.panel
        z, y = (
            spacing * (index.ravel() - index.mean())
            for spacing, index in zip(
                panel.spacing, np.indices((panel.rows, panel.columns)), strict=True
            )
        )
        return np.stack([np.zeros_like(y), y, z], axis=1)

    def _rotation(self) -> Floats:
        """From the panel's axes to the model's (equation 7.1-4)."""
        turns, rotation = self.orientation, np.eye(3)
        for degrees, (i, k) in (
            (turns.bearing or 0.0, (0, 1)),
            (turns.downtilt, (2, 0)),
            (turns.slant, (1, 2)),
        ):
            step, angle = np.eye(3), math.radians(degrees)
            step[i, i] = step[k, k] = math.cos(angle)
            step[k, i], step[i, k] = math.sin(angle), -math.sin(angle)
            rotation = rotation @ step
        return rotation


def direction(azimuths: Floats, zeniths: Floats) -> Floats:
    """[..., xyz]: unit vectors."""
    level = np.sin(zeniths)
    return np.stack([level * np.cos(azimuths), level * np.sin(azimuths), np.cos(zeniths)], axis=-1)


def _transverse(azimuths: Floats, zeniths: Floats) -> Floats:
    """[..., (theta, phi), xyz]: the unit vectors along which the two angles grow."""
    theta = direction(azimuths, zeniths + np.pi / 2)
    phi = direction(azimuths + np.pi / 2, np.full_like(zeniths, np.pi / 2))
    return np.stack([theta, phi], axis=-2)


def _sector_amplitude(azimuths: Floats, zeniths: Floats) -> Floats:
    off_boresight = np.degrees(azimuths) ** 2 + (np.degrees(zeniths) - 90) ** 2
    loss = np.minimum(12 * off_boresight / _BEAMWIDTH**2, _FRONT_TO_BACK)
    return np.asarray(10 ** ((_PEAK_GAIN - loss) / 20))
