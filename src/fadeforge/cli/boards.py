"""`fadeforge boards`: the listed boards, and what each can hold."""

from typing import TYPE_CHECKING, Any

import click

from fadeforge.cli import options, terminal

if TYPE_CHECKING:
    from fadeforge.boards.catalogue import Board

_DELAY = 10e-6
# Sample rates, each with a Doppler that is usual there.
_USES = ((48e3, 1.0), (1.92e6, 100.0), (30.72e6, 500.0))


@click.command("boards")
@click.argument("name", required=False)
@options.json_option
def command(name: str | None, as_json: bool) -> None:
    """List the boards.

    The last columns give about how many fading taps each holds in real time, on one link with
    noise. NAME shows one board, and may be a board file of your own.
    """
    from fadeforge.boards.catalogue import all_boards, find_board
    from fadeforge.model.support.units import format_quantity

    boards = [_describe(board) for board in ([find_board(name)] if name else all_boards())]
    if as_json:
        terminal.print_json({"boards": boards})
        return
    rates = [f">{format_quantity(rate, 'S/s')}" for rate, _ in _USES]
    terminal.print_table(
        ["Board", "Revision", "Chip", ">LUTs", ">Multipliers", ">RAMs", "Transports", *rates],
        (
            [
                *(board[key] for key in ("name", "revision", "chip")),
                *(f"{board[key]:,}" for key in ("luts", "multipliers", "block_rams")),
                " ".join(board["transports"]),
                *(f"{held['taps']:,}" for held in board["holds"]),
            ]
            for board in boards
        ),
    )
    dopplers = ", ".join(format_quantity(doppler, "Hz") for _, doppler in _USES)
    click.echo(
        f"Fading taps on one link, with delays to {format_quantity(_DELAY, 's')} and Dopplers of "
        f"{dopplers}, by the resource model.\n`fadeforge plan SCENARIO --board NAME` says whether "
        "a scenario fits."
    )


def _describe(board: "Board") -> dict[str, Any]:
    from fadeforge.boards.shapes import NetworkShape

    chip = board.chip
    return {
        "name": board.name,
        "title": board.title,
        "revision": board.revision,
        "chip": chip.name,
        "luts": chip.luts,
        "multipliers": chip.multipliers,
        "block_rams": chip.block_rams,
        "max_clock": board.max_clock,
        "transports": board.transports,
        "holds": [
            {
                "sample_rate": rate,
                "doppler": doppler,
                "delay": _DELAY,
                "taps": NetworkShape(rate, ((0, 0),), _DELAY, doppler).most_taps(
                    board, utmost=True
                ),
            }
            for rate, doppler in _USES
        ],
    }
