"""The keys of a node's `tx_impairments` and `rx_impairments`."""

from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, PlainValidator, WithJsonSchema, model_validator

from fadeforge.model.program.formats import SAMPLE_BITS
from fadeforge.model.scenario.phase_noise_masks import (
    MOST_POINTS,
    PhaseNoiseMask,
    read_mask,
    standard_masks,
)
from fadeforge.model.support import limits
from fadeforge.model.support.errors import InputError
from fadeforge.model.support.units import (
    ANGLE,
    PATH_POWER,
    Angle,
    Count,
    Decibels,
    Level,
    Number,
    parse_quantity,
)
from fadeforge.model.support.validation import REQUIRED, BadKey, Keys, key, one_of, reading

_OWN_KEYS = {"rapp": ("smoothness",), "saleh": ("phase_alpha", "phase_beta"), "table": ("table",)}
_TABLE_EXAMPLE = '[["-20 dB", "0 dB", "0 deg"], ["0 dB", "17 dB", "8 deg"]]'


def _read_table(given: Any) -> tuple[tuple[float, float, float], ...]:
    rows = given.tolist() if hasattr(given, "tolist") else given
    expected = (
        f"expected rows of [input, output] or [input, output, phase], as in {_TABLE_EXAMPLE}."
    )
    if not isinstance(rows, list | tuple) or len(rows) < 2:
        raise InputError(expected)
    limits.check(len(rows), MOST_POINTS, "rows")
    table = []
    for number, row in enumerate(rows):
        with reading(str(number)):
            if not isinstance(row, list | tuple) or len(row) not in (2, 3):
                raise InputError(expected)
            sent, made = (parse_quantity(power, PATH_POWER) for power in row[:2])
            table.append((sent, made, parse_quantity(row[2], ANGLE) if row[2:] else 0.0))
    for number, (before, row) in enumerate(pairwise(table), 1):
        if row[0] <= before[0]:
            raise BadKey(str(number), "list the rows in rising order of their input.")
    if table[1][1] <= table[0][1]:
        raise BadKey("1", "the output does not rise at first. Give output powers, not gains.")
    return tuple(table)


Mask = Annotated[
    PhaseNoiseMask,
    PlainValidator(read_mask),
    WithJsonSchema({"type": ["array", "string"], "examples": list(standard_masks())}),
]
AmplifierTable = Annotated[
    tuple[tuple[float, float, float], ...],
    BeforeValidator(_read_table),
    WithJsonSchema({"type": "array"}),
]


class IqImbalanceKeys(Keys):
    gain: Decibels = key("Of I over Q.", 0.0, ge=-6, le=6)
    phase: Angle = key("By which I and Q are over 90 degrees apart.", 0.0, ge=-30, le=30)


class AmplifierKeys(Keys):
    model: Annotated[str, one_of("amplifier", *_OWN_KEYS)] = key("Its curves.", "rapp")
    backoff: Decibels = key("The input's level below saturation.", REQUIRED, ge=-20, le=80)
    smoothness: Number = key("For rapp: higher is nearer a hard limiter.", 2.0, ge=0.5, le=1000)
    # Saleh's own fit to a travelling-wave tube.
    phase_alpha: Number = key("For saleh: the alpha of its AM/PM.", 4.0033, ge=-100, le=100)
    phase_beta: Number = key("For saleh: the beta of its AM/PM.", 9.1040, ge=0, le=1000)
    table: AmplifierTable | None = key("For table: rows of input, output and phase.")

    @model_validator(mode="before")
    @classmethod
    def _spot_a_table(cls, given: Any) -> Any:
        is_table = isinstance(given, dict) and "table" in given
        return {"model": "table"} | given if is_table else given

    @model_validator(mode="after")
    def _check(self) -> Self:
        for model, names in _OWN_KEYS.items():
            for name in names:
                if name in self.model_fields_set and model != self.model:
                    raise BadKey(
                        name, f'it is for model = "{model}". Remove it, or take that model.'
                    )
        if self.model == "table" and self.table is None:
            raise BadKey("table", f"this key is missing. Add it, as in {_TABLE_EXAMPLE}.")
        return self


class ImpairmentKeys(Keys):
    """The imperfections of one side of a radio, at each of its antennas."""

    iq_imbalance: IqImbalanceKeys | None = key("A table with `gain` and `phase`.")
    dc_offset: Level | None = key("The power of a constant that is added.")
    phase_noise: Mask | None = key("A mask's name, or its points: [offset, dBc/Hz].")
    amplifier: AmplifierKeys | None = key("A table with `model` and `backoff`.")
    adc_bits: Annotated[Count, Field(le=SAMPLE_BITS)] | None = key("Of I and of Q.")
    clipping: Level | None = key("Limits I and Q short of full scale.")
