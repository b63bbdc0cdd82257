"""`fadeforge export`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from fadeforge.cli import options, terminal
from fadeforge.export import forms
from fadeforge.hw.transports.transport import cue_warning
from fadeforge.model.program import Program
from fadeforge.model.support import units
from fadeforge.model.support.errors import InputError
from fadeforge.model.support.staging import staged_files
from fadeforge.reports.wording import counted
from fadeforge.runtime.loading import load, program_and_plan

if TYPE_CHECKING:
    from fadeforge.model.compiler.plan import Plan

DEFAULT_NAME = "fadeforge_channel"
DEFAULT_CLOCK = 100e6
LONGEST_DURATION = 365 * 86400  # seconds


@click.command("export")
@options.scenario_options
@click.option(
    "--out", metavar="DIR", type=options.PATH, required=True, help="The folder to write in."
)
@click.option(
    "--name",
    metavar="NAME",
    default=DEFAULT_NAME,
    help=f"Of the module and its files. Default: {DEFAULT_NAME}.",
)
@click.option(
    "--clock",
    metavar="FREQUENCY",
    help="The core's clock, on which it must keep up. Default: 100 MHz (125 MHz for a Pluto), or "
    "the sample rate if higher.",
)
@options.samples_per_clock_option
@click.option(
    "--interface",
    type=click.Choice(forms.INTERFACES),
    help="axi: streams that can wait. strobe: for converters, with clocks of their own for the "
    "samples and the control bus. Default: axi.",
)
@click.option("--control-clock", is_flag=True, help="With axi: give AXI4-Lite a clock of its own.")
@click.option(
    "--family",
    type=click.Choice(forms.FAMILY_NAMES),
    help="Instantiate the block RAMs of 7-series, UltraScale+ or ECP5, with their output "
    "registers. Default: any, which has no vendor's primitive.",
)
@click.option(
    "--for",
    "project",
    type=click.Choice(tuple(forms.PROJECTS)),
    help="Add that project's wrapper and scripts.",
)
@click.option(
    "--duration",
    metavar="TIME",
    help="How far the cues reach. Default: all if they are few, or else up to 10 s.",
)
@click.option(
    "--synthesize",
    is_flag=True,
    help="Count the resources with yosys, in some minutes, in place of estimating them.",
)
@click.option(
    "--max-taps",
    type=options.Count(1, 1 << 16),
    help="Make room for so many taps in all, shared evenly among the links.",
)
@click.option("--max-delay", metavar="TIME", help="Make room for delays up to this.")
@click.option(
    "--like",
    metavar="DIR",
    type=options.PATH,
    help="Keep the core of this earlier export, so that the new writes load into it.",
)
@options.json_option
def command(
    scenario_file: Path,
    board: str | None,
    settings: tuple[str, ...],
    out: Path,
    name: str,
    clock: str | None,
    samples_per_clock: int | None,
    interface: forms.Interface | None,
    control_clock: bool,
    family: forms.FamilyName | None,
    project: str | None,
    duration: str | None,
    synthesize: bool,
    max_taps: int | None,
    max_delay: str | None,
    like: Path | None,
    as_json: bool,
) -> None:
    """Write the core as Verilog IP for your own design.

    One module with AXI4-Stream or strobed samples and AXI4-Lite control. With it come a C driver,
    constraints, packaging, test vectors and a plain Verilog bench.
    """
    from fadeforge.export.package import PROGRAM_FILE, check_name, package
    from fadeforge.export.sizing import SavedCore, delay_warning, earlier_core, export_size

    check_name(name)
    seconds, delay = _time(duration, "--duration"), _time(max_delay, "--max-delay")
    if seconds is not None and not 0 < seconds < LONGEST_DURATION:
        raise InputError("--duration: give a time above 0 s and under a year.")
    asked = interface, control_clock, family, project
    form = forms.ExportForm().changed(*asked)
    program, plan = program_and_plan(load(scenario_file, settings, board))
    if like is None:
        hertz = max(
            form.host.clock or DEFAULT_CLOCK, program.sample_rate / (samples_per_clock or 1)
        )
        hertz = hertz if clock is None else options.quantity(clock, units.FREQUENCY, "--clock")
        try:
            size = export_size(program, hertz, max_taps, delay, samples_per_clock)
        except InputError as error:
            raise InputError(f"{scenario_file}: {error}") from None
    elif (clock, samples_per_clock, max_taps, max_delay) == (None, None, None, None):
        earlier = earlier_core(like, program)
        hertz, size, form = earlier.clock, earlier.size, earlier.form.changed(*asked)
    else:
        raise InputError(
            "--like sets the core. Leave out --clock, --samples-per-clock, --max-taps and "
            "--max-delay."
        )
    form.check(size)
    for warning in filter(None, (cue_warning(program), delay_warning(size))):
        terminal.warn(warning)
    saved, plan = SavedCore(clock=hertz, size=size, form=form), plan or _plan_again(program)
    with terminal.progress("Writing the Verilog"):
        made = package(saved, program, plan, name, duration=seconds, synthesize=synthesize)
    for warning in made.warnings:
        terminal.warn(warning)
    paths = [out / file for file in made.files]
    with staged_files(paths, inputs=[scenario_file]) as partials:
        for partial, text in zip(partials, made.files.values(), strict=True):
            partial.write_text(text, encoding="utf-8", newline="\n")

    if as_json:
        terminal.print_json(
            {
                "files": paths,
                "program": out / PROGRAM_FILE,
                "pipeline_cycles": made.core.pipeline_cycles,
                "priming_cycles": made.core.priming_cycles,
                "clock": hertz,
                "latency": program.latency,
                "taps": program.tables.taps,
                "lanes": size.lanes,
                "fold": size.fold,
                "samples_per_clock": size.samples_per_clock,
                "interface": form.interface,
                "family": form.family,
                "strobe_latency": made.strobe_latency,
                "cue_samples": made.cue_samples,
                "resources": {key: use._asdict() for key, use in made.resources.items()},
            }
        )
        return
    parallel = f", {size.samples_per_clock} samples a clock" * (size.samples_per_clock > 1)
    taps = counted(program.tables.taps, "tap")
    click.echo(
        f"{name}: {taps} in {size.lanes} x {size.fold} slots{parallel}, for a "
        f"clock of {units.format_quantity(hertz, 'Hz')}. Start with {out / name}.md."
    )
    for path in paths:
        click.echo(f"  {path}")


def _time(text: str | None, flag: str) -> float | None:
    return None if text is None else options.quantity(text, units.TIME, flag)


def _plan_again(program: Program) -> "Plan | None":
    """A saved Program holds only integers, and the driver's changes are in decibels and hertz."""
    from fadeforge.model.compiler.live import plan_behind

    try:
        return plan_behind(program)
    except InputError as error:
        terminal.warn(f"the C driver will load and play, but make no changes: {error}")
        return None
