"""`fadeforge boards`: the listed boards, and what each can hold."""

from typing import TYPE_CHECKING, Any

import click

from fadeforge.cli import options, terminal

if TYPE_CHECKING:
    from fadeforge.boards.catalogue import Board


@click.command("boards")
@click.argument("name", required=False)
@options.json_option
def command(name: str | None, as_json: bool) -> None:
    """List the boards.

    The last columns give about how many fading taps each holds in real time, on one link with
    noise. NAME shows one board, and may be a board file of your own.
    """
    from fadeforge.boards.catalogue import all_boards, find_board
    from fadeforge.boards.shapes import USUAL_SHAPES
    from fadeforge.model.support.units import format_quantity

    boards = [_describe(board) for board in ([find_board(name)] if name else all_boards())]
    if as_json:
        terminal.print_json({"boards": boards})
        return
    rates = [f">{format_quantity(shape.sample_rate, 'S/s')}" for shape in USUAL_SHAPES]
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
    dopplers = ", ".join(format_quantity(shape.doppler, "Hz") for shape in USUAL_SHAPES)
    delay = format_quantity(USUAL_SHAPES[0].delay, "s")
    click.echo(
        f"Fading taps on one link, with delays to {delay} and Dopplers of "
        f"{dopplers}, by the resource model.\n`fadeforge plan SCENARIO --board NAME` says whether "
        "a scenario fits."
    )


def _describe(board: "Board") -> dict[str, Any]:
    from fadeforge.boards.shapes import USUAL_SHAPES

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
                "sample_rate": shape.sample_rate,
                "doppler": shape.doppler,
                "delay": shape.delay,
                "taps": shape.most_taps(board, utmost=True),
            }
            for shape in USUAL_SHAPES
        ],
    }
