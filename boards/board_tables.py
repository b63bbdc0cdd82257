"""The tables of a board file, and the pins and voltages in them."""

import re
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from fadeforge.model.support.errors import InputError
from fadeforge.model.support.units import Count, Frequency, Rate, Time
from fadeforge.model.support.validation import BadKey, Keys, one_of

VOLTS = (3.3, 2.5, 1.8, 1.5, 1.2)  # the levels of LVCMOS
PIN = re.compile(r"[A-Za-z]{0,2}[0-9]{1,3}")


def _pin(value: object) -> str:
    # Pins are written into constraint files, so they hold nothing that could end a line there.
    if isinstance(value, str) and "_" in value:
        raise InputError(f"{value[:40]!r} is not a pin. To name a signal, give a `platform`.")
    if isinstance(value, bool) or not PIN.fullmatch(str(value)):
        raise InputError(f'{repr(value)[:40]} is not a pin. Name it as the package does: "G2", 35.')
    return str(value).upper()


def _pins(value: object) -> object:
    return str(value).split() if isinstance(value, str | int) else value


def _word(value: str) -> str:
    if not re.fullmatch(r"\w[\w./-]*", value, re.ASCII):
        raise InputError(f"{value[:40]!r} must be one word of letters, digits and . / - _")
    return value


def _usb_id(value: str) -> str:
    if not re.fullmatch(r"[0-9a-fA-F]{4}:[0-9a-fA-F]{4}", value):
        raise InputError(f'{value[:40]!r} is not a USB id. Write it as lsusb does: "0403:6015".')
    return value


def _volts(value: object) -> float:
    for volts in VOLTS:
        if str(value).upper().removesuffix("V").strip() == str(volts):
            return volts
    choices = ", ".join(f'"{volts} V"' for volts in VOLTS)
    raise InputError(f"{repr(value)[:40]} is not an I/O voltage. The choices are: {choices}.")


def _by_volts(table: object) -> object:
    if not isinstance(table, dict):
        raise InputError('expected a table, as in { "1.8 V" = "A1 B2" }.')
    return tuple(table.items())


Volts = Annotated[float, BeforeValidator(_volts)]
Pin = Annotated[str, BeforeValidator(_pin)]
Pins = Annotated[tuple[Pin, ...], BeforeValidator(_pins)]
PinsByVolts = Annotated[tuple[tuple[Volts, Pins], ...], BeforeValidator(_by_volts)]
Nibble = Annotated[Pins, Field(min_length=4, max_length=4)]
Word = Annotated[str, AfterValidator(_word)]


class Oscillator(Keys):
    pin: Pin
    frequency: Annotated[Frequency, Field(gt=0)]


class Leds(Keys):
    """`pins` take the lamps in order. If they are too few, `levels` show signal and overload."""

    pins: Pins = ()
    active_low: bool = False
    levels: Annotated[Pins, Field(max_length=2)] = ()
    levels_active_low: bool = False


class Serial(Keys):
    """`rx` is the FPGA's input. `usb` is the adapter's vendor and product, as in "0403:6015"."""

    rx: Pin
    tx: Pin
    baud: Annotated[Count, Field(ge=1200)] = 3_000_000
    usb: Annotated[str, AfterValidator(_usb_id)] | None = None


class Ethernet(Keys):
    """An RGMII PHY. The delays are those that the FPGA adds to each clock.

    With no `reset`, or an empty one, no design resets the PHY.
    """

    reset: Annotated[Pin | None, BeforeValidator(lambda pin: None if pin == "" else pin)] = None
    mdc: Pin
    tx_clk: Pin
    tx_ctl: Pin
    tx_data: Nibble
    rx_clk: Pin
    rx_ctl: Pin
    rx_data: Nibble
    tx_delay: Annotated[Time, Field(ge=0, le=3e-9)] = 2e-9
    rx_delay: Annotated[Time, Field(ge=0, le=3e-9)] = 2e-9


class Header(Keys):
    """Free pins for the parallel port, which takes them in this order."""

    clock: Pin
    pins: Pins


Bits = Annotated[Count, Field(ge=6, le=16)]
BitOrder = Annotated[str, one_of("bit order", "msb-first", "lsb-first")]
Coding = Annotated[str, one_of("coding", "offset-binary", "twos-complement")]
Edge = Annotated[str, one_of("clock edge", "rising", "falling")]
Periods = Annotated[int, Field(ge=0, le=64, strict=True)]
DataPins = Annotated[Pins, Field(min_length=1, max_length=64)]
ClockPins = Annotated[Pins, Field(min_length=1)]


class Converters(Keys):
    """Parallel ADCs and DACs, which the FPGA clocks. Each takes the next `bits` of the `pins`.

    A latency is in clock periods, and `adc_delay` is from a clock edge until the data changes.
    """

    max_rate: Annotated[Rate, Field(gt=0)]
    min_rate: Annotated[Rate, Field(ge=0)] = 0
    adc_pins: DataPins
    adc_clocks: ClockPins
    adc_bits: Bits
    adc_order: BitOrder = "msb-first"
    adc_coding: Coding = "offset-binary"
    adc_edge: Edge = "rising"
    adc_latency: Periods = 0
    adc_delay: Annotated[Time, Field(ge=0, le=50e-9)] = 5e-9
    dac_pins: DataPins
    dac_clocks: ClockPins
    dac_bits: Bits
    dac_order: BitOrder = "msb-first"
    dac_coding: Coding = "offset-binary"
    dac_edge: Edge = "rising"
    dac_latency: Periods = 0

    @model_validator(mode="after")
    def _check(self) -> "Converters":
        for side in ("adc", "dac"):
            count, bits = len(getattr(self, f"{side}_pins")), getattr(self, f"{side}_bits")
            if count % bits:
                problem = f"{count} pins are no whole number of converters. Give {bits} for each."
                raise BadKey(f"{side}_pins", problem)
        if self.min_rate > self.max_rate:
            raise BadKey("min_rate", "this is above max_rate. Check both units.")
        return self


class I2s(Keys):
    """A stereo codec that the FPGA clocks. `dac` is the FPGA's output, and `adc` its input."""

    mclk: ClockPins
    lrck: ClockPins
    sclk: ClockPins
    dac: Pin
    adc: Pin


class Sdram(Keys):
    """A part of 256 Mbit or more, 16 bits wide. Buses go from their lowest bit."""

    clk: Pin
    cke: Pin
    cs: Pin
    ras: Pin
    cas: Pin
    we: Pin
    dqm: Pins
    ba: Pins
    a: Pins
    dq: Pins

    @property
    def fast_pins(self) -> tuple[str, ...]:
        """Not the clock: the budget for reads rests on its buffer's delay at the default slew."""
        return self.ras, self.cas, self.we, self.cke, *self.dqm, *self.ba, *self.a, *self.dq

    @model_validator(mode="after")
    def _check(self) -> "Sdram":
        for key, count in (("dqm", 2), ("ba", 2), ("a", 13), ("dq", 16)):
            if (given := len(getattr(self, key))) != count:
                part = "the part must be 16 bits wide, with 4 banks of 8,192 rows"
                raise BadKey(key, f"give {count} pins, not {given}: {part}.")
        return self


class Constants(Keys):
    """Pins that every design drives to one level."""

    high: Pins = ()
    low: Pins = ()


class Pulls(Keys):
    """Pins by the resistor inside the FPGA that they have, in place of the family's default."""

    up: Pins = ()
    down: Pins = ()
    none: Pins = ()


class Programmer(Keys):
    """openFPGALoader's name for the board, or for the cable that reaches it."""

    board: Word | None = None
    cable: Word | None = None
