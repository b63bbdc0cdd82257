"""`fadeforge sound`: measure a scenario's channel against theory."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from fadeforge.cli import options, terminal
from fadeforge.hw.transports.transport import DEFAULT_BAUD, DEFAULT_TIMEOUT
from fadeforge.model.support.errors import CheckError, InputError

_MOST_ROWS = 40
_MOST_NAMED = 6  # checks in the closing error


@click.command("sound")
@options.scenario_options
@click.option("--out", type=options.PATH, metavar="FILE.html", help="Write the report here.")
@click.option(
    "--program",
    "program_file",
    type=options.PATH,
    metavar="FILE",
    help="Sound this saved Program against the scenario's theory.",
)
@click.option(
    "--engine",
    type=click.Choice(["twin", "golden", "rtl"], case_sensitive=False),
    help="The fast twin (default), the model that defines the bits, or the simulated core.",
)
@click.option("--port", metavar="PORT", help="Sound the board on this port, in place of an engine.")
@click.option(
    "--baud",
    type=options.Count(1, 1 << 30),
    help=f"With a serial --port: that of the build. Default: {DEFAULT_BAUD:,}.",
)
@click.option(
    "--link",
    "links",
    metavar="NAME",
    multiple=True,
    help="Sound only this link and its receiver. Repeatable.",
)
@click.option(
    "--trains",
    type=options.Count(16, 4096),
    help="Trains of 64 pulses for each link. Default: as many as a conclusion takes.",
)
@options.json_option
def command(
    scenario_file: Path,
    board: str | None,
    settings: tuple[str, ...],
    out: Path | None,
    program_file: Path | None,
    engine: str | None,
    port: str | None,
    baud: int | None,
    links: tuple[str, ...],
    trains: int | None,
    as_json: bool,
) -> None:
    """Measure the channel against theory and write a report.

    The exit status is 1 unless every check passes: too little data is inconclusive, not a pass.
    """
    from fadeforge.api.evidence import Sounding, page_path, write_page
    from fadeforge.model.compiler.compile import compile_plan
    from fadeforge.model.support.staging import staged_file
    from fadeforge.runtime.engines import launcher
    from fadeforge.runtime.loading import load_scenario_only, plan_of, program_of

    if port and engine:
        raise InputError("--port sounds a board, and --engine a simulation. Give one of them.")
    if baud and not port:
        raise InputError("--baud is for a board. Add --port, or leave it out.")
    with ExitStack() as stack:
        inputs = [scenario_file, *filter(None, [program_file])]
        # Staged first, so that a path which cannot be written is refused before the work.
        partial = out and stack.enter_context(staged_file(page_path(out), inputs=inputs))
        plan = plan_of(load_scenario_only(scenario_file, settings, board))
        for warning in plan.warnings:
            terminal.warn(warning)
        program = program_of(program_file) if program_file else compile_plan(plan)
        if port:
            from fadeforge.device.board_session import BoardSession, LoadedProgram

            session = stack.enter_context(BoardSession(port, baud or DEFAULT_BAUD, DEFAULT_TIMEOUT))
            launch, through = session.launcher(LoadedProgram(program, plan)), f"the board at {port}"
        else:
            launch, through = launcher(engine or "twin"), f"the {engine or 'twin'} engine"
        through += f", with the Program {program_file.name}" if program_file else ""
        with terminal.progress("Sounding, trains of pulses") as advance:
            sounding = Sounding(plan, program, launch, through, links, trains, lambda: advance(1))
        if partial:
            with terminal.progress("Drawing"):
                write_page(sounding, partial)

    described = sounding.describe()
    if as_json:
        terminal.print_json(described | {"report": out})
    else:
        _print(described, out)
    if not sounding.passed:
        raise CheckError(_complaint(described))


def _print(described: dict[str, Any], out: Path | None) -> None:
    checks = shown = described["checks"]
    if len(checks) > _MOST_ROWS:
        wrong = [check for check in checks if check["verdict"] != "pass"]
        shown = sorted(wrong, key=lambda check: check["verdict"])[:_MOST_ROWS]
    if shown:
        headings = ["of", "check", "verdict", ">measured", ">theory", ">+/-", "farthest off at"]
        terminal.print_table(headings, map(_row, shown))
        click.echo()
    for note in described["notes"]:
        click.echo(note)
    passed = sum(check["verdict"] == "pass" for check in checks)
    click.echo(
        f"{passed:,} of {len(checks):,} checks passed. A channel that is right fails at most "
        f"{described['false_alarm_rate']:.0%} of soundings."
    )
    if out:
        click.echo(f"Wrote {out}")


def _row(check: dict[str, Any]) -> list[str]:
    from fadeforge.reports.wording import figure

    unit = check["unit"]
    return [
        check["subject"],
        check["name"],
        check["verdict"],
        figure(check["measured"], unit),
        figure(check["expected"], unit),
        figure(check["tolerance"], "dB" if unit.startswith("dB") else unit),
        "; ".join(filter(None, [check["at"], check["note"]])),
    ]


def _complaint(described: dict[str, Any]) -> str:
    verdict = described["verdict"]
    subjects: dict[str, list[str]] = {}
    for check in described["checks"]:
        if check["verdict"] == verdict:
            subjects.setdefault(check["name"], []).append(check["subject"])

    def named() -> Iterator[str]:
        for name, (first, *others) in list(subjects.items())[:_MOST_NAMED]:
            yield f"{name} of {first}" + (f" (and {len(others):,} more)" if others else "")
        if len(subjects) > _MOST_NAMED:
            yield f"and {len(subjects) - _MOST_NAMED} other checks"

    if not subjects:
        return "the scenario has nothing to measure"
    return f"{'failed' if verdict == 'fail' else verdict}: {', '.join(named())}"
