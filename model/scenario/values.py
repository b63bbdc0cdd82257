"""The kinds of value that only scenarios have: names, radio frequencies, bands and matrices."""

import cmath
import unicodedata
from typing import Annotated, Any

from pydantic import BeforeValidator, WithJsonSchema

from fadeforge.model.support import limits, units
from fadeforge.model.support.errors import InputError
from fadeforge.model.support.units import parse_quantity, split_quantity

Matrix = tuple[tuple[complex, ...], ...]

HIGHEST_LEVEL = 20.0  # dBFS

_SLOWEST_BARE_RATE = 100.0  # below it, a bare sample rate was most likely meant in MS/s
_LARGEST_FACTOR = 1e6
_NOT_IN_NAMES = '/\\:*=?"|'


def has_control_characters(name: str) -> bool:
    """Line breaks count. No-break spaces, and the joiners that some scripts need, do not."""
    return any(unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp") for letter in name)


def read_node_name(value: object) -> str:
    """A name that is safe as a file's, and the same however its accents were typed."""
    if not isinstance(value, str):
        raise InputError(f"a node's name is text in quotes, not {repr(value)[:40]}.")
    name = unicodedata.normalize("NFC", value)
    hidden = has_control_characters(name)
    if hidden or set(name) & set(_NOT_IN_NAMES) or not name.strip(". ") or name != name.strip():
        raise InputError(
            f"{name[:40]!r} cannot name a node, because it also names a file. Leave out "
            f"{' '.join(_NOT_IN_NAMES)}, control characters and spaces at either end."
        )
    if len(name.encode()) > limits.NAME_BYTES:
        raise InputError(f"a node's name may take {limits.NAME_BYTES} bytes. Shorten it.")
    return name


def _read_ends(value: object) -> str | tuple[str, ...]:
    if isinstance(value, list | tuple):
        if not value:
            raise InputError('the list is empty. Name a node, or write "*".')
        return tuple(dict.fromkeys(map(read_node_name, value)))
    return "*" if value == "*" else read_node_name(value)


def _unit_of(value: object) -> str:
    parts = split_quantity(value) if isinstance(value, str) else None
    return parts[1] if parts else ""


def _read_radio_frequency(value: object, kind: units.Kind = units.FREQUENCY) -> float:
    hertz = parse_quantity(value, kind)
    if _unit_of(value) in ("mHz", "mS/s"):
        raise InputError(f'"{value}" has a small m, which means milli. For mega, write M.')
    if hertz <= 0:
        raise InputError("this must be above 0 Hz.")
    return hertz


def _read_sample_rate(value: object) -> float:
    rate = _read_radio_frequency(value, units.SAMPLE_RATE)
    if rate < _SLOWEST_BARE_RATE and not _unit_of(value):
        raise InputError(
            f'a bare {rate:g} means {rate:g} samples a second. Give the unit: "{rate:g} MS/s".'
        )
    if not 1e-3 <= rate <= 1e13:
        raise InputError(f'{rate:g} samples a second is out of range. An example is "7.68 MS/s".')
    return rate


def _read_band(value: object) -> float | tuple[float, float]:
    if not isinstance(value, list | tuple):
        return _read_radio_frequency(value)
    edges = [parse_quantity(edge, units.FREQUENCY) for edge in value]
    if len(edges) != 2 or edges[0] >= edges[1]:
        raise InputError('give a width, or two rising edges, as in ["300 Hz", "3300 Hz"].')
    return edges[0], edges[1]


def _is_auto(value: object) -> bool:
    return isinstance(value, str) and value.strip().lower() == "auto"


def _read_gain_or_auto(value: object) -> float | str:
    return "auto" if _is_auto(value) else parse_quantity(value, units.DECIBELS)


def _read_level_or_auto(value: object) -> float | str:
    if _is_auto(value):
        return "auto"
    if (level := parse_quantity(value, units.LEVEL)) > HIGHEST_LEVEL:
        raise InputError(f"this must be at most {HIGHEST_LEVEL:g} dBFS, where 0 is full scale.")
    return level


def _read_clock_offset(value: object) -> float:
    ppm = parse_quantity(value, units.CLOCK_OFFSET)
    if abs(ppm) > limits.CLOCK_OFFSET:
        raise InputError(f"{ppm:g} ppm is over the limit of {limits.CLOCK_OFFSET:,} either way.")
    if 0 < abs(ppm) <= limits.CLOCK_OFFSET * 1e-6 and not _unit_of(value):  # meant as a ratio
        raise InputError(f'a bare {ppm:g} means {ppm:g} ppm. Give the unit: "{ppm * 1e6:g} ppm".')
    return ppm


def _read_complex(value: Any) -> complex:
    try:
        if isinstance(value, list | tuple):
            real, imaginary = (parse_quantity(part, units.NUMBER) for part in value)
            number = complex(real, imaginary)
        elif isinstance(value, str):
            number = complex(value.replace(" ", "").replace("−", "-").replace("i", "j"))
        else:
            number = complex(parse_quantity(value, units.NUMBER))
    except ValueError:
        number = cmath.nan
    if not max(abs(number.real), abs(number.imag)) <= _LARGEST_FACTOR or cmath.isnan(number):
        raise InputError(f'{repr(value)[:40]} is not a number such as 0.5, "1-2j" or [1, -2].')
    return number


def read_matrix(value: object) -> Matrix:
    """Rows of complex numbers."""
    rows = value if isinstance(value, list | tuple) else []
    if not rows or not all(
        isinstance(row, list | tuple) and row and len(row) == len(rows[0]) for row in rows
    ):
        raise InputError("expected a list of rows of one length, as in [[1, 0], [0, 1]].")
    return tuple(tuple(map(_read_complex, row)) for row in rows)


def _read_list(value: object) -> object:
    return [value] if isinstance(value, str) else value


def _typed(*types: str) -> WithJsonSchema:
    return WithJsonSchema({"type": list(types)})


NodeName = Annotated[str, BeforeValidator(read_node_name)]
Ends = Annotated[str | tuple[str, ...], BeforeValidator(_read_ends)]
Names = Annotated[tuple[str, ...], BeforeValidator(_read_list), _typed("string", "array")]
RadioFrequency = Annotated[
    float, BeforeValidator(_read_radio_frequency), _typed("number", "string")
]
SampleRate = Annotated[float, BeforeValidator(_read_sample_rate), _typed("number", "string")]
Band = Annotated[
    float | tuple[float, float], BeforeValidator(_read_band), _typed("number", "string", "array")
]
GainOrAuto = Annotated[float | str, BeforeValidator(_read_gain_or_auto), _typed("number", "string")]
LevelOrAuto = Annotated[
    float | str, BeforeValidator(_read_level_or_auto), _typed("number", "string")
]
ClockOffset = Annotated[float, BeforeValidator(_read_clock_offset), _typed("number", "string")]
ComplexMatrix = Annotated[Matrix, BeforeValidator(read_matrix), _typed("array")]
