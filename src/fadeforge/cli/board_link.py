"""The options that say how to reach a board."""

from collections.abc import Callable
from typing import Any

import click

from fadeforge.cli import options
from fadeforge.hw.transports.transport import DEFAULT_BAUD, DEFAULT_TIMEOUT
from fadeforge.model.support import units


def link_options(without_port: str) -> Callable[[Any], Any]:
    return options.stacked(
        click.option(
            "--port", metavar="PORT", help=f"A serial port, or udp://ADDRESS[:PORT]. {without_port}"
        ),
        click.option(
            "--baud",
            type=options.Count(1, 1 << 30),
            default=DEFAULT_BAUD,
            help=f"That of the build. Default: {DEFAULT_BAUD:,}.",
        ),
        click.option(
            "--timeout",
            metavar="TIME",
            default=str(DEFAULT_TIMEOUT),
            callback=lambda _, __, text: options.quantity(text, units.TIME, "--timeout"),
            help="Give up on a board that does nothing for so long. "
            f"Default: {DEFAULT_TIMEOUT:g} s.",
        ),
    )
