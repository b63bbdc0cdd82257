"""`fadeforge verify`: the simulated core against the golden model, or a bitstream's self-test."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from fadeforge.cli import options, terminal
from fadeforge.model.support.errors import CheckError

if TYPE_CHECKING:
    from fadeforge.boards.catalogue import Board

MOST_SAMPLES = 10_000_000


@click.command("verify")
@options.scenario_or_bitstream_options
@click.option(
    "--samples",
    type=options.Count(1, MOST_SAMPLES),
    metavar="N",
    help="Samples in each run. The default crosses eight knots.",
)
@options.samples_per_clock_option
@options.json_option
def command(
    scenario_file: Path | None,
    board: str | None,
    settings: tuple[str, ...],
    bitstream: Path | None,
    baud: int | None,
    samples: int | None,
    samples_per_clock: int | None,
    as_json: bool,
) -> None:
    """Check the simulated core against the golden model.

    With a board, this is the very core that build would place on it. cocotb runs it as preloaded,
    through a reset with random stalls, with its cues, and with the Doppler as high as its engine
    keeps up with.

    With --bitstream, the file itself is decoded and powered up, and must pass its self-test.
    """
    if bitstream:
        target = options.bitstream_board(
            scenario_file, board, set=settings, samples=samples, samples_per_clock=samples_per_clock
        )
        _verify_bitstream(bitstream, target, baud, as_json)
    else:
        scenario_file = options.required_scenario(scenario_file, baud=baud)
        _verify_core(scenario_file, board, settings, samples, samples_per_clock, as_json)


def _verify_bitstream(file: Path, board: "Board", baud: int | None, as_json: bool) -> None:
    from fadeforge.boards.testbench.self_test import check_bitstream

    check = check_bitstream(file, board, baud, progress=terminal.progress)
    if as_json:
        figures = {"clock": check.clock, "failure": check.failure, "notes": check.notes}
        terminal.print_json(check.describe() | figures)
    elif check.passed:
        clock = f"{(check.clock or 0) / 1e6:.4g} MHz"
        verdict = f"Its self-test passes after {check.cycles:,} cycles of {clock}, in simulation."
        click.echo("\n".join([verdict, *check.notes]))
    if check.failure:
        raise CheckError(f"{file}: {check.failure}. Do not flash it: build it again.")


def _verify_core(
    scenario_file: Path,
    board: str | None,
    settings: tuple[str, ...],
    samples: int | None,
    samples_per_clock: int | None,
    as_json: bool,
) -> None:
    from fadeforge.runtime.cores import core_for
    from fadeforge.runtime.loading import load
    from fadeforge.sim.verify import verify

    core = core_for(load(scenario_file, settings, board), samples_per_clock)
    verdict = verify(core, samples, terminal.progress)
    if as_json:
        terminal.print_json(
            {
                "passed": verdict.passed,
                "samples": verdict.samples,
                "mismatches": verdict.mismatches,
                "runs": verdict.trials,
                "samples_per_clock": core.size.samples_per_clock,
                "pipeline_cycles": core.pipeline_cycles,
                "waveform": verdict.waveform,
            }
        )
    else:
        rows = [(run["name"], f"{run['samples']:,}", run["mismatches"]) for run in verdict.trials]
        terminal.print_table(("run", ">samples", ">mismatches"), rows)
        if verdict.passed:
            click.echo("The core matches the golden model on every bit, in simulation.")
    if verdict.failure:
        raise CheckError(verdict.failure)
