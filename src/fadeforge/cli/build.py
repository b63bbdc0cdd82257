"""`fadeforge build`: from a scenario to a verified bitstream."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fadeforge.cli import options, terminal, transport_flags
from fadeforge.model.support.errors import CheckError, InputError

if TYPE_CHECKING:
    from fadeforge.boards.bitstream import Bitstream
    from fadeforge.boards.catalogue import Board
    from fadeforge.boards.needs import Fit
    from fadeforge.model.compiler.plan import Plan
    from fadeforge.model.program import Program

_PROGRAM, _REPORT, _BITSTREAM = "program.json", "report.txt", "fadeforge"


@click.command("build")
@options.scenario_options
@transport_flags.transport_option(
    "How samples reach the board. Default: serial, which the others have as well.", "serial"
)
@click.option("--out", type=options.PATH, help="The folder to write. Default: build/SCENARIO.")
@click.option("--fill", is_flag=True, help="Build the largest core that the board holds.")
@click.option("--clock", metavar="F", help="The core's clock. Default: the slowest that suits.")
@options.samples_per_clock_option
@click.option(
    "--boards",
    type=options.Count(1, 1024),
    default=1,
    help="Split the network by receiver over this many boards.",
)
@click.option("--flash", is_flag=True, help="Then load the board, with openFPGALoader.")
@click.option(
    "--persistent",
    is_flag=True,
    help="With --flash: write the board's flash, to survive power-off.",
)
@click.option("--no-verify", is_flag=True, help="Do not simulate the core first.")
@click.option("--baud", type=options.Count(1200), help="Of the serial port. Default: the board's.")
@click.option("--ip", "ip_address", metavar="ADDRESS", help="For ethernet. Default: 192.168.1.50.")
@transport_flags.port_options
@options.json_option
def command(
    scenario_file: Path,
    board: str | None,
    settings: tuple[str, ...],
    transport: str,
    out: Path | None,
    fill: bool,
    clock: str | None,
    samples_per_clock: int | None,
    boards: int,
    flash: bool,
    persistent: bool,
    no_verify: bool,
    as_json: bool,
    **flags: Any,
) -> None:
    """Plan, verify and make a bitstream for a board.

    It writes the bitstream, program.json and report.txt. SCENARIO may be a saved Program.
    """
    from fadeforge.boards import programmer
    from fadeforge.boards.fill import filled
    from fadeforge.boards.fit import transport_for
    from fadeforge.model.support.units import FREQUENCY
    from fadeforge.runtime.true_rate import fit_at_true_rate

    if persistent and not flash:
        raise InputError("--persistent is for --flash. Add that, or leave it out.")
    if flash and boards > 1:
        raise InputError("--flash loads one board. Leave it out, and load each bitstream in turn.")
    frequency = None if clock is None else options.quantity(clock, FREQUENCY, "--clock")
    program, plan, target = _load(scenario_file, settings, board)
    link = transport_for(target, transport, **transport_flags.fields_given(transport, flags))
    try:
        choices, plan = fit_at_true_rate(
            program, plan, target, link, frequency, boards, samples_per_clock
        )
    except InputError as error:
        raise InputError(f"{scenario_file}: {error}") from None
    choices = [filled(chosen) if fill else chosen for chosen in choices]
    if flash:
        programmer.require_programmer(target)
    warnings = list(dict.fromkeys(text for chosen in choices for text in chosen.warnings))
    for warning in warnings:
        terminal.warn(warning)

    out = out or Path("build", scenario_file.stem)
    built = _build_all(choices, out, scenario_file, verifying=not no_verify)
    _print(built, [*(plan.warnings if plan else ()), *warnings], as_json)
    if flash:
        with terminal.step("Loading the board"):
            programmer.flash(target, built[0][1]["bitstream"], persistent=persistent)


def _load(
    path: Path, settings: tuple[str, ...], name: str | None
) -> "tuple[Program, Plan | None, Board]":
    from fadeforge.boards.catalogue import find_board
    from fadeforge.model.program import Program
    from fadeforge.runtime.loading import board_of, load, program_and_plan

    is_saved = path.suffix.lower() == ".json"
    source = load(path, settings, None if is_saved else name)
    if isinstance(source, Program):
        name = name or source.scenario.get("board")
        board = find_board(name) if isinstance(name, str) else None
    else:
        board = board_of(source)
    if board is None:
        raise InputError(
            f'{path}: names no board. Add --board ulx3s-85f, or board = "ulx3s-85f" to the '
            "scenario. `fadeforge boards` lists them."
        )
    return *program_and_plan(source), board


def _build_all(
    choices: "list[Fit]", out: Path, source: Path, *, verifying: bool
) -> "list[tuple[Bitstream, dict[str, Any]]]":
    """Each bitstream, and its JSON. The files of every board appear together, or none does."""
    from fadeforge.model.program.program_file import to_json
    from fadeforge.model.support.staging import staged_files

    name = _BITSTREAM + Path(choices[0].board.family.bitstream).suffix
    folders = [out / f"board{n + 1}" for n in range(len(choices))] if choices[1:] else [out]
    files = {"program": _PROGRAM, "report": _REPORT, "bitstream": name}
    paths = [{key: folder / file for key, file in files.items()} for folder in folders]
    targets = [path for own in paths for path in own.values()]
    built = []
    try:
        with staged_files(targets, inputs=[source]) as partials:
            partial = dict(zip(targets, partials, strict=True))
            for chosen, own in zip(choices, paths, strict=True):
                partial[own["program"]].write_text(to_json(chosen.program), encoding="utf-8")
                bitstream, samples = _build(chosen, verifying=verifying)
                proof = f"Simulated against the golden model for {samples:,} samples."
                notes = [
                    proof if verifying else "Only the bitstream was simulated.",
                    *chosen.warnings,
                ]
                partial[own["report"]].write_text(bitstream.report(notes), encoding="utf-8")
                partial[own["bitstream"]].write_bytes(bitstream.file.read_bytes())
                built.append((bitstream, own | bitstream.describe() | {"verified": samples}))
    except CheckError as error:
        raise CheckError("\n".join([str(error), *_set_aside(paths)])) from None
    return built


def _build(chosen: "Fit", *, verifying: bool) -> "tuple[Bitstream, int]":
    """With the count of samples that were verified."""
    from fadeforge.boards.bitstream import make_bitstream

    samples = 0

    def verify() -> None:
        nonlocal samples
        samples = _verify(chosen) if verifying else 0

    return make_bitstream(chosen, terminal.progress, verify), samples


def _verify(chosen: "Fit") -> int:
    from fadeforge.sim.verify import verify

    verdict = verify(chosen.core(), progress=terminal.progress)
    if not verdict.passed:
        raise CheckError(f"the core differs from the golden model: {verdict.failure}")
    return verdict.samples


def _set_aside(paths: list[dict[str, Path]]) -> list[str]:
    """After a failure, an earlier bitstream must not pass for this build's."""
    earlier = [own["bitstream"] for own in paths if own["bitstream"].is_file()]
    return [f"The earlier bitstream is now {path.replace(f'{path}.old')}" for path in earlier]


def _print(
    built: "list[tuple[Bitstream, dict[str, Any]]]", warnings: list[str], as_json: bool
) -> None:
    chosen, first = built[0][0].chosen, built[0][1]
    if as_json:
        common: dict[str, Any] = {"board": chosen.board.name, "transport": chosen.transport.kind}
        common |= {"latency": chosen.program.latency, "warnings": warnings}
        parts = [
            {"receivers": list(dict.fromkeys(p.node for p in made.chosen.program.outputs)), **own}
            for made, own in built
        ]
        # With several boards, the figures at the top are the first one's.
        terminal.print_json(common | first | ({"parts": parts} if built[1:] else {}))
        return
    for made, own in built:
        receivers = ", ".join(dict.fromkeys(port.node for port in made.chosen.program.outputs))
        rows = [("receivers", receivers)] if built[1:] else []
        rows += [*made.summary(), *((key, own[key]) for key in ("bitstream", "program", "report"))]
        click.echo("\n".join(f"{name:12} {text}" for name, text in rows) + "\n" * bool(built[1:]))
