"""The options that set a transport's fields, for `plan`, `build` and `device virtual`.

The transports load NumPy and Pydantic, so they are imported late: --help needs none of them.
"""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import click

from fadeforge.cli import options
from fadeforge.model.support.errors import InputError

_FREQUENCIES = ("pin_clock", "intermediate_frequency")

port_options = options.stacked(
    click.option(
        "--pin-width", type=options.Count(1), help="For pins: 8, 16 (default) or 32 bits."
    ),
    click.option(
        "--pin-clock", metavar="F", help="For pins: the far end's clock. Default: 50 MHz."
    ),
    click.option(
        "--intermediate-frequency",
        metavar="F",
        help="For converters: one for each port, with the signal centred on F. Default: I/Q pairs.",
    ),
)


class _TransportName(click.Choice[str]):
    def __init__(self) -> None:
        self.case_sensitive = False

    @cached_property
    def choices(self) -> tuple[str, ...]:  # type: ignore[override]
        from fadeforge.hw.transports.registry import TRANSPORTS

        return tuple(TRANSPORTS)


def transport_option(
    purpose: str, default: str | None = None
) -> Callable[[options.Command], options.Command]:
    names = "serial, ethernet, pins, converters or i2s"
    text = f"{purpose} `fadeforge boards` lists each board's, such as {names}."
    return click.option(
        "--transport", type=_TransportName(), metavar="NAME", default=default, help=text
    )


def fields_given(kind: str | None, flags: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the options that were given, as fields of the transport, which must have them."""
    from fadeforge.hw.transports.registry import TRANSPORTS
    from fadeforge.model.support.units import FREQUENCY

    given = {name: value for name, value in flags.items() if value is not None}
    for name, value in given.items():
        flag = "--" + name.removesuffix("_address").replace("_", "-")
        takers = [other for other, each in TRANSPORTS.items() if name in each.__dataclass_fields__]
        if kind not in takers:
            needed = " or ".join(takers)
            raise InputError(f"{flag} is for --transport {needed}. Add that, or leave it out.")
        if name in _FREQUENCIES:
            given[name] = options.quantity(value, FREQUENCY, flag)
    return given
