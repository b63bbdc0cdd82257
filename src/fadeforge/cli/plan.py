"""`fadeforge plan`: a scenario's taps, their certificates and the fit to a board."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fadeforge.cli import options, terminal, transport_flags
from fadeforge.model.support.errors import InputError

if TYPE_CHECKING:
    from fadeforge.boards.needs import Fit
    from fadeforge.model.compiler.plan import Plan


@click.command("plan")
@options.scenario_options
@transport_flags.transport_option(
    "With a board: real time then needs this transport to carry the samples too."
)
@transport_flags.port_options
@options.samples_per_clock_option
@click.option(
    "--link",
    "links",
    metavar="NAME",
    multiple=True,
    help="Also print this link's taps and its whole certificate. Repeatable.",
)
@click.option("--all", "every_link", is_flag=True, help="List every link of a large network.")
@click.option(
    "--report",
    type=options.PATH,
    metavar="FILE.html",
    help="Also write a page with pictures: of the links named by --link, or else of the worst.",
)
@options.json_option
def command(
    scenario_file: Path,
    board: str | None,
    settings: tuple[str, ...],
    transport: str | None,
    samples_per_clock: int | None,
    links: tuple[str, ...],
    every_link: bool,
    report: Path | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Show a scenario's taps, their error and whether they fit a board.

    An error is planned minus true, in dB. The JSON always holds every link in full.
    """
    from fadeforge.api.evidence import PlanReport, page_path
    from fadeforge.cli import plan_tables
    from fadeforge.model.describe.certificate import Certificates
    from fadeforge.runtime.loading import load_scenario_only, plan_of

    report = report and page_path(report)
    scenario = load_scenario_only(scenario_file, settings, board)
    for flag, given in (("--transport", transport), ("--samples-per-clock", samples_per_clock)):
        if given and scenario.board is None:
            raise InputError(f"{flag} needs a board. Add --board; `fadeforge boards` lists them.")
    fields = transport_flags.fields_given(transport, flags)
    with terminal.progress("Planning"):
        plan = plan_of(scenario)
    chosen = None
    if scenario.board is not None:
        chosen, plan = _fit(plan, transport, fields, samples_per_clock)
    certificates = Certificates(plan)
    detailed = [certificates.number(name) for name in links]

    with terminal.progress("Certifying", len(plan.links)) as advance:
        for planned in plan.links:
            certificates.link(planned.link.name)
            advance(1)
    certified = PlanReport(certificates, chosen, links)
    described = certified.describe()
    if report:
        with terminal.progress("Drawing"):
            certified.save(report)
        described["report"] = report

    if as_json:
        terminal.print_json(described)
    else:
        plan_tables.print_plan(described, every_link)
        for number in detailed:
            plan_tables.print_link(described["links"][number])
        if chosen:
            plan_tables.print_board(described, chosen.rows(), transport is not None)
            for name, text in chosen.transport_summary():
                click.echo(f"{name:12} {text}")
        if report:
            click.echo(f"\nWrote {report}")
    for warning in described["warnings"]:
        terminal.warn(warning)


def _fit(
    plan: "Plan", kind: str | None, fields: dict[str, Any], samples_per_clock: int | None
) -> "tuple[Fit, Plan]":
    """A plan that the board cannot hold is refused, with what runs out and what would fit."""
    from fadeforge.boards.fit import transport_for
    from fadeforge.model.compiler.compile import compile_plan
    from fadeforge.runtime.loading import board_of
    from fadeforge.runtime.true_rate import fit_at_true_rate

    scenario, program = plan.network.scenario, compile_plan(plan)
    board = board_of(scenario)
    assert board is not None
    link = transport_for(board, kind, **fields) if kind else None
    with scenario.named_in_errors(), terminal.progress("Fitting"):
        (chosen,), remade = fit_at_true_rate(
            program, plan, board, link, samples_per_clock=samples_per_clock
        )
    return chosen, remade or plan
