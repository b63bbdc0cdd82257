"""A radio's own imperfections, as integers: four stages on the 16-bit words of one port.

Each is a function of a sample and its number alone, so a run can start anywhere. No cue changes
them. A transmitter runs them in the order of STAGES, and a receiver in the opposite order.
"""

from dataclasses import dataclass, fields
from functools import cache
from typing import Any, ClassVar

import numpy as np

from fadeforge.model.program import formats
from fadeforge.model.program.formats import Integers
from fadeforge.model.program.tables import check_range
from fadeforge.model.support.errors import InputError

IQ_FRACTION_BITS = 16

BANDS = 12  # the most that an oscillator has
BAND_STEP = 2  # each band's knots are 2**2 times as far apart as the last's
FILTER_TAPS = 14
COEFFICIENT_BITS = 14
MAX_EXPONENT = 8  # a coefficient is mantissa * 2**(4 * exponent), in units of 2**-48 turn

# Two curves are tables with straight lines between their points: the circle, and an amplifier.
CURVE_INDEX_BITS = 9
CURVE_FRACTION_BITS = 10
ANGLE_BITS = CURVE_INDEX_BITS + CURVE_FRACTION_BITS
CIRCLE_FRACTION_BITS = 15
AMPLIFIER_FRACTION_BITS = 14
OCTAVES, OCTAVE_BITS = 31, 4  # of an amplifier's input power: it has 2**4 points in each
AMPLIFIER_POINTS = (OCTAVES << OCTAVE_BITS) + 1

_LARGEST = formats.FULL_SCALE - 1


class _Saved:
    """Part of program.json, whose reader refuses a key that it does not know."""

    __pydantic_config__: ClassVar[Any] = {"extra": "forbid"}


@dataclass(frozen=True)
class Quantizer(_Saved):
    """Rounds I and Q to multiples of `step`, half to even, from -limit to limit - step."""

    bits: int
    limit: int = formats.FULL_SCALE

    @property
    def step(self) -> int:
        return 1 << (formats.SAMPLE_BITS - self.bits)

    def check(self) -> None:
        _check("bits", self.bits, (), 1, formats.SAMPLE_BITS)
        _check("limit", self.limit, (), self.step, formats.FULL_SCALE)
        if self.limit % self.step:
            raise InputError(f"limit must be a multiple of {self.step}")


@dataclass(frozen=True)
class IqError(_Saved):
    """(I, Q) + matrix (I, Q) / 2**16 + offset. Less the identity, a matrix keeps two more bits."""

    matrix: tuple[tuple[int, int], tuple[int, int]] = ((0, 0), (0, 0))
    offset: tuple[int, int] = (0, 0)

    def check(self) -> None:
        _check("matrix", self.matrix, (2, 2), -_LARGEST, _LARGEST)
        _check("offset", self.offset, (2,), -_LARGEST, _LARGEST)


@dataclass(frozen=True)
class PhaseNoise(_Saved):
    """`filters` is [band, coefficient], newest draw first. `phase_noise.py` gives the phase."""

    stream: int
    filters: tuple[tuple[int, ...], ...]
    exponents: tuple[int, ...]

    def check(self) -> None:
        bands, largest = len(self.filters), (1 << COEFFICIENT_BITS - 1) - 1
        _check("stream", self.stream, (), 0, (1 << formats.STREAM_BITS) - 1)
        _check("the count of filters", bands, (), 1, BANDS)
        _check("filters", self.filters, (bands, FILTER_TAPS), -largest, largest)
        _check("exponents", self.exponents, (bands,), 0, MAX_EXPONENT)


@dataclass(frozen=True)
class AmplifierCurve(_Saved):
    """The complex gain at each of `amplifier_powers`, with 2**14 as one."""

    real: tuple[int, ...]
    imag: tuple[int, ...]

    @property
    def points(self) -> Integers:
        """[point, IQ]."""
        return np.array([self.real, self.imag], dtype=np.int64).T

    def check(self) -> None:
        for name in ("real", "imag"):
            _check(name, getattr(self, name), (AMPLIFIER_POINTS,), -_LARGEST, _LARGEST)
        check_range("a step between two gains", np.diff(self.points, axis=0), -_LARGEST, _LARGEST)


@dataclass(frozen=True)
class Impairments(_Saved):
    quantizer: Quantizer | None = None
    iq: IqError | None = None
    phase_noise: PhaseNoise | None = None
    amplifier: AmplifierCurve | None = None

    @property
    def stages(self) -> tuple[str, ...]:
        """Those that it has, in a transmitter's order."""
        return tuple(name for name in STAGES if getattr(self, name) is not None)

    def check(self) -> None:
        for name in self.stages:
            try:
                getattr(self, name).check()
            except InputError as error:
                raise InputError(f"impairments.{name}: {error}") from None


STAGES = tuple(item.name for item in fields(Impairments))


def amplifier_powers() -> Integers:
    """I**2 + Q**2 at each point of an amplifier's curve, times 2**3 to keep it whole."""
    octave, within = np.divmod(np.arange(AMPLIFIER_POINTS), 1 << OCTAVE_BITS)
    return np.asarray(((1 << OCTAVE_BITS) + within) << octave, dtype=np.int64)


@cache
def circle_points() -> Integers:
    """[point, (cos, sin)] around one turn, and the first again."""
    angles = np.linspace(0, 2 * np.pi, (1 << CURVE_INDEX_BITS) + 1)
    parts = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    return np.asarray(np.rint(parts * (1 << CIRCLE_FRACTION_BITS)), dtype=np.int64)


def _check(name: str, values: Any, shape: tuple[int, ...], lowest: int, highest: int) -> None:
    given = np.array(values, dtype=object)
    if given.shape != shape:
        raise InputError(f"{name} needs {' by '.join(map(str, shape))} values")
    check_range(name, given.reshape(-1), lowest, highest)
