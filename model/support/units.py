"""Quantities as people type them: a string with a unit, or a bare number in the base unit.

The base units are Hz, s, m, m/s, dB, dBFS, dBm, degrees and ppm.
"""

import math
import numbers
import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, GetCoreSchemaHandler, WithJsonSchema

from fadeforge.model.support.errors import InputError

SPEED_OF_LIGHT = 299_792_458.0
LARGEST_DECIBELS = 400.0  # far beyond any link, and far from overflowing a float
LARGEST_BARE_DELAY = 1.0  # s; a bare number from here up is almost always meant as ns or us

Conversion = float | Callable[[float], float]


@dataclass(frozen=True, eq=False)
class Kind:
    """A kind of quantity. `units` maps each unit to its size in the base unit.

    As an annotation, `Annotated[float, TIME]`, it makes Pydantic read that kind.
    """

    name: str
    example: str
    units: Mapping[str, Conversion]
    largest: float = 1e18

    @property
    def with_article(self) -> str:
        return f"{'an' if self.name[0] in 'aeiou' else 'a'} {self.name}"

    def unit_named(self, text: str) -> str | None:
        """The unit that `text` spells. Letter case is free, except that m is not M."""
        text = _tidy(text).replace(" ", "")
        if text in self.units:
            return text
        matches = [unit for unit in self.units if unit.lower() == text.lower()]
        if len(matches) > 1:
            raise InputError(f'"{text}" could mean {" or ".join(matches)}. Write one of those.')
        return matches[0] if matches else None

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> Any:
        read = BeforeValidator(lambda value: parse_quantity(value, self))
        return read.__get_pydantic_core_schema__(source, handler)


def _in_watts(size: float) -> Callable[[float], float]:
    def to_dbm(value: float) -> float:
        if value <= 0:
            raise InputError("a power in watts must be above zero.")
        return 10 * math.log10(value) + 10 * math.log10(size) + 30

    return to_dbm


_RATE_UNITS = {
    prefix + unit: size
    for prefix, size in {"": 1.0, "k": 1e3, "M": 1e6, "G": 1e9}.items()
    for unit in ("S/s", "sps", "Sa/s", "Hz", "samples/s")
}
_WATTS = {"W": 1.0, "mW": 1e-3, "uW": 1e-6, "kW": 1e3, "MW": 1e6}
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}

FREQUENCY = Kind(
    "frequency",
    "2.4 GHz",
    {"Hz": 1.0, "mHz": 1e-3, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "THz": 1e12},
)
SAMPLE_RATE = Kind("sample rate", "7.68 MS/s", _RATE_UNITS | {"mHz": 1e-3})
TIME = Kind(
    "time",
    "300 ns",
    _SECONDS | {unit + "ec": size for unit, size in _SECONDS.items()} | {"min": 60.0, "h": 3600.0},
)
DISTANCE = Kind(
    "distance", "50 m", {"m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": 0.3048, "mi": 1609.344}
)
SPEED = Kind(
    "speed",
    "30 km/h",
    {"m/s": 1.0, "km/s": 1e3, "mph": 0.44704}
    | dict.fromkeys(("km/h", "kph", "kmh", "kmph", "km/hr"), 1 / 3.6)
    | dict.fromkeys(("kn", "kt", "knots"), 1852 / 3600),
    largest=SPEED_OF_LIGHT,
)
DECIBELS = Kind("ratio in dB", "-10 dB", {"dB": 1.0}, LARGEST_DECIBELS)
# A ray tracer gives each path's power in dBm, which is its gain in dB when 0 dBm is sent.
PATH_POWER = Kind(DECIBELS.name, DECIBELS.example, {"dB": 1.0, "dBm": 1.0}, LARGEST_DECIBELS)
LEVEL = Kind("level", "-15 dBFS", {"dBFS": 1.0}, LARGEST_DECIBELS)
POWER = Kind(
    "power",
    "23 dBm",
    {
        "dBm": 1.0,
        "dBW": lambda value: value + 30,
        **{unit: _in_watts(size) for unit, size in _WATTS.items()},
    },
    LARGEST_DECIBELS,
)
ANGLE = Kind(
    "angle", "30 deg", {"deg": 1.0, "°": 1.0, "degrees": 1.0, "rad": 180 / math.pi}, largest=1e9
)
CLOCK_OFFSET = Kind("clock offset", "20 ppm", {"ppm": 1.0, "ppb": 1e-3})
NUMBER = Kind("number", "0.5", {})

_KINDS = (FREQUENCY, SAMPLE_RATE, TIME, DISTANCE, SPEED, DECIBELS, LEVEL, POWER, ANGLE)
_QUANTITY = re.compile(r"([+-]?) ?((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,3})?) ?(.*)")
_LOOKALIKES = str.maketrans({"−": "-", "–": "-", "‐": "-", "μ": "u", "º": "°"})
_LONGEST_TEXT = 100


def _tidy(text: str) -> str:
    """Undo what word processors do to a minus, a space and a micro sign."""
    if not text.isascii():
        if any(unicodedata.category(character) == "No" for character in text):
            return text  # normalising would read a superscript as a digit: 10³ as 103
        text = unicodedata.normalize("NFKC", text.translate(_LOOKALIKES)).translate(_LOOKALIKES)
    return " ".join(text.split())


def split_quantity(text: str) -> tuple[str, str] | None:
    """The number and the unit in `text`, or None if it does not start with a number."""
    match = _QUANTITY.fullmatch(_tidy(text)) if len(text) <= _LONGEST_TEXT else None
    return (match[1] + match[2], match[3]) if match else None


def parse_quantity(value: object, kind: Kind) -> float:
    """`value` in the base unit of its kind."""
    if getattr(value, "shape", None) == ():  # a scalar of NumPy, PyTorch or JAX
        value = value.item()  # type: ignore[attr-defined]
    if isinstance(value, str):
        result = _parse_text(value, kind)
    elif isinstance(value, numbers.Real) and not isinstance(value, bool):
        result = float(value) if abs(value) < 1e300 else math.inf  # type: ignore[operator]
    else:
        raise InputError(f'expected {kind.with_article}, such as "{kind.example}".')
    if not abs(result) <= kind.largest:
        raise InputError(
            f"{str(value)[:40]} is out of range for {kind.with_article}. "
            f'An example is "{kind.example}".'
        )
    return result


def _parse_text(text: str, kind: Kind) -> float:
    if re.search(r"[0-9],[0-9]", text):
        raise InputError(
            f'"{text[:40]}" has a comma, which could be a decimal comma or separate thousands. '
            "Write a decimal point, and no separators."
        )
    parts = split_quantity(text)
    if parts is None:
        raise InputError(
            f'"{text[:40]}" is not {kind.with_article}. Write it like "{kind.example}".'
        )
    number, spelt = parts
    if not spelt:
        return float(number)
    unit = kind.unit_named(spelt)
    if unit is None:
        raise InputError(_wrong_unit(text, spelt, kind))
    size = kind.units[unit]
    if callable(size):
        return size(float(number))
    # In decimal, so that "0.3 us", "300 ns" and 3e-7 are one float and give the same bits.
    return float(Decimal(number) * Decimal(repr(size)))


def _wrong_unit(text: str, spelt: str, kind: Kind) -> str:
    others = [other for other in _KINDS if spelt.lower() in map(str.lower, other.units)]
    cause = f"is {others[0].with_article}" if others else f'has an unknown unit, "{spelt}"'
    if spelt in ("k", "M", "G"):  # "30.72M" is not meant as metres
        cause = "has a prefix and no unit"
    units = f" Its units are {', '.join(list(kind.units)[:8])}." if kind.units else ""
    return f'"{text}" {cause}; this must be {kind.with_article}, such as "{kind.example}".{units}'


def parse_delay(value: object) -> float:
    """A time that is not negative. A large one needs its unit, since it is rarely meant as s."""
    seconds = parse_quantity(value, TIME)
    if seconds < 0:
        raise InputError("a delay cannot be negative.")
    parts = split_quantity(value) if isinstance(value, str) else None
    if seconds >= LARGEST_BARE_DELAY and not (parts and parts[1]):
        raise InputError(
            f'a bare {seconds:g} means {seconds:g} seconds. Give the unit, as in "{seconds:g} ns".'
        )
    return seconds


def format_quantity(value: float, unit: str, digits: int = 6) -> str:
    """`value` with an SI prefix, to at most six `digits`: (3e-7, "s") gives "300 ns"."""
    prefixes = {9: "G", 6: "M", 3: "k", 0: "", -3: "m", -6: "u", -9: "n", -12: "p"}
    value = float(f"{value:.{digits}g}")
    exponent = 3 * math.floor(math.log10(abs(value)) / 3) if value and math.isfinite(value) else 0
    lowest, highest = {"s": (-12, 0), "m": (-3, 3)}.get(unit, (0, 9))
    exponent = min(max(exponent, lowest), highest)
    return f"{value / 10.0**exponent:.6g} {prefixes[exponent]}{unit}"


def from_db(decibels: float) -> float:
    """A power ratio."""
    return float(10 ** (decibels / 10))


def to_db(power: float) -> float:
    return 10 * math.log10(power) if power > 0 else -math.inf


def _whole(value: Any) -> int:
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return int(value)
    if isinstance(value, str) and re.fullmatch(r" *[+-]?[0-9]{1,20} *", value):
        return int(value)
    if isinstance(value, float) and value.is_integer() and abs(value) <= 2**53:
        return int(value)
    raise InputError("expected a whole number.")


def _three_coordinates(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if not isinstance(value, list | tuple) or len(value) not in (2, 3):
        raise InputError("expected [x, y, height] or [x, y], in metres.")
    return (*value, 0.0)[:3]


Frequency = Annotated[float, FREQUENCY]
Rate = Annotated[float, SAMPLE_RATE]
Time = Annotated[float, TIME]
Delay = Annotated[Time, BeforeValidator(parse_delay)]
Distance = Annotated[float, DISTANCE]
Speed = Annotated[float, SPEED]
Decibels = Annotated[float, DECIBELS]
PathPower = Annotated[float, PATH_POWER]
Level = Annotated[float, LEVEL]
Power = Annotated[float, POWER]
Angle = Annotated[float, ANGLE]
Number = Annotated[float, NUMBER]
Integer = Annotated[int, BeforeValidator(_whole)]
Count = Annotated[int, Field(ge=1), BeforeValidator(_whole)]
Position = Annotated[
    tuple[Distance, Distance, Distance],
    BeforeValidator(_three_coordinates),
    WithJsonSchema(
        {"type": "array", "items": {"type": ["number", "string"]}, "minItems": 2, "maxItems": 3}
    ),
]
