"""Arguments and options that several commands share."""

import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from fadeforge.model.support.errors import InputError

if TYPE_CHECKING:
    from fadeforge.boards.catalogue import Board

Command = TypeVar("Command", bound=Callable[..., Any])

_MOST_DEFAULT_THREADS = 4  # beyond this, reading and writing the files takes the time

# Whoever opens a path says what is wrong with it, so click is not asked to check.
PATH = click.Path(path_type=Path, readable=False)

json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print the result as one JSON object."
)

in_format_option = click.option(
    "--in-format",
    metavar="TYPE",
    help="How bare samples are stored when no extension says: cf32, cs16, cs8, cu8, f32, s16.",
)


class Count(click.ParamType):  # type: ignore[type-arg]  # generic only in the newest click
    """A whole number, which may be written as 1e6 or 1_000_000."""

    name = "N"

    def __init__(self, lowest: int, highest: int = 1 << 48) -> None:
        self.lowest, self.highest = lowest, highest

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        try:
            number = float(value)
        except ValueError:
            number = math.nan
        if not (number.is_integer() and self.lowest <= number <= self.highest):
            self.fail(f"{value!r} is not a whole number from {self.lowest} to {self.highest:,}.")
        return int(number)


flush_option = click.option(
    "--flush", is_flag=True, help="Add what is left in the delay lines when the input ends."
)

block_option = click.option(
    "--block", type=Count(1), help="Samples in each call of the engine. It changes no bit."
)


def engine_options(command: Command) -> Command:
    """Add --engine and --threads."""
    return stacked(
        click.option(
            "--engine",
            type=click.Choice(["twin", "golden", "rtl"], case_sensitive=False),
            default="twin",
            help="The fast twin (default), the model that defines the bits, or the simulated core.",
        ),
        click.option(
            "--threads",
            type=Count(1, 1024),
            default=_default_threads,
            help=f"For the twin. Default: one for each core, up to {_MOST_DEFAULT_THREADS}.",
        ),
    )(command)


def _default_threads() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_DEFAULT_THREADS)


def scenario_options(command: Command, required: bool = True) -> Command:
    """Add SCENARIO, --board and --set, as the parameters `scenario_file`, `board`, `settings`."""
    metavar = "SCENARIO" if required else "[SCENARIO]"
    return stacked(
        click.argument("scenario_file", metavar=metavar, type=PATH, required=required),
        click.option("--board", metavar="NAME", help="Plan for this board, not the scenario's."),
        click.option(
            "--set",
            "settings",
            metavar="KEY=VALUE",
            multiple=True,
            help="Change a key of the scenario, as in seed=3 or links.0.gain=-20dB. Repeatable.",
        ),
    )(command)


def scenario_or_bitstream_options(command: Command) -> Command:
    """As `scenario_options`, with --bitstream and --baud as another choice than SCENARIO."""
    with_bitstream = stacked(
        click.option(
            "--bitstream",
            metavar="FILE",
            type=PATH,
            help="Simulate this file from `build`, in place of a scenario. It needs --board.",
        ),
        click.option(
            "--baud", type=Count(1200), help="With --bitstream: if it was built with one."
        ),
    )(command)
    return scenario_options(with_bitstream, required=False)


def bitstream_board(scenario_file: Path | None, board: str | None, **others: object) -> "Board":
    """The board of --bitstream. `others` are the options that only a scenario takes, by name."""
    from fadeforge.boards.catalogue import find_board

    if scenario_file:
        raise InputError(f"give {scenario_file} or --bitstream, not both.")
    refuse_without("a scenario, not --bitstream", **others)
    if board is None:
        raise InputError(
            "--bitstream needs the board that it was built for. Add --board, as in --board "
            "ulx3s-85f: report.txt beside the file names it."
        )
    return find_board(board)


def required_scenario(scenario_file: Path | None, **others: object) -> Path:
    """SCENARIO, when there is no --bitstream. `others` are the options that only that takes."""
    refuse_without("--bitstream", **others)
    if scenario_file is None:
        raise click.UsageError("Missing argument 'SCENARIO'. Give one, or --bitstream and --board.")
    return scenario_file


def refuse_without(needed: str, **given: object) -> None:
    for name, value in given.items():
        if value:
            raise InputError(f"--{name.replace('_', '-')} goes with {needed}. Leave it out.")


samples_per_clock_option = click.option(
    "--samples-per-clock",
    type=click.Choice((1, 2, 4, 8)),
    help="Samples that the core handles side by side. Default: the fewest that the clock allows.",
)


def stacked(*decorators: Callable[[Any], Any]) -> Callable[[Command], Command]:
    """One decorator that adds several options, in the order that --help should list them."""

    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def quantity(text: str, kind: Any, option: str) -> float:
    """An option's value in base units. `kind` is a constant of `model.support.units`."""
    from fadeforge.model.support.units import parse_quantity

    try:
        return parse_quantity(text, kind)
    except InputError as error:
        raise InputError(f"{option}: {error}") from None
