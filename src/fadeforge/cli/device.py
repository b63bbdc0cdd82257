"""`fadeforge device`: drive a board, or start a simulated one."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fadeforge.cli import device_virtual, options, terminal
from fadeforge.cli.board_link import link_options
from fadeforge.cli.run import Blocks, run_and_report, run_options
from fadeforge.model.support import units
from fadeforge.model.support.errors import CheckError
from fadeforge.runtime.job import Job
from fadeforge.runtime.loading import load

if TYPE_CHECKING:
    from fadeforge.api.device import Device

_UNITS = {"clock": "Hz", "sample_rate": "S/s", "intermediate_frequency": "Hz", "bandwidth": "Hz"}

port_options = link_options("Or /dev/uioN, for exported IP. Default: the one board that is on USB.")


@click.group("device")
def command() -> None:
    """Drive a board, or start a simulated one."""


@command.command("info")
@port_options
@options.json_option
def info(as_json: bool, **link: Any) -> None:
    """Show a board's core and its state."""
    with _device(**link) as device:
        report = device.info()
    if as_json:
        terminal.print_json(report)
        return
    for key, unit in _UNITS.items():
        if report.get(key):
            report[key] = units.format_quantity(report[key], unit)
    for side in ("input", "output"):
        for number, level in enumerate(report.pop(f"{side}_levels", ())):
            report[f"{side} {number}"] = _level(**level)
    report["clipped"] = " ".join(f"{count:,}" for count in report["clipped"])
    report |= {key: "yes" if on else "no" for key, on in report.items() if isinstance(on, bool)}
    rows = [
        (key.replace("_", " "), "-" if value is None else value) for key, value in report.items()
    ]
    terminal.print_table(("board", ""), rows)


@command.command("load")
@options.scenario_options
@click.option(
    "--follow",
    is_flag=True,
    help="For a board that stands alone: stay, and send the scenario's cues.",
)
@port_options
@options.json_option
def load_command(
    scenario_file: Path,
    board: str | None,
    settings: tuple[str, ...],
    follow: bool,
    as_json: bool,
    **link: Any,
) -> None:
    """Put another scenario on a board, with no new bitstream.

    SCENARIO is a scenario file or a saved program.json. One that does not fit the board's core,
    or that a board that stands alone cannot keep up with, is refused, and the board goes on as it
    was.
    """
    source = load(scenario_file, settings, board)
    with _device(**link) as device:
        if follow:
            with terminal.progress("Sending cues"):
                device.follow(source)
        else:
            device.load(source)
        port = device.info()["port"]
    if as_json:
        terminal.print_json({"port": port, "scenario": scenario_file})
    else:
        click.echo(f"Loaded {scenario_file} on {port}.")


@command.command("selftest")
@click.argument("scenario_file", metavar="[SCENARIO]", type=options.PATH, required=False)
@port_options
@options.json_option
def selftest(scenario_file: Path | None, as_json: bool, **link: Any) -> None:
    """Check the channel on a board against the golden model.

    A PRBS on the chip runs through the loaded channel, or through SCENARIO, and the CRC of the
    output must be the golden model's. The channel then starts again at time 0.
    """
    source = load(scenario_file) if scenario_file else None
    with _device(**link) as device, terminal.progress("Testing"):
        report = device.selftest(source)
    if as_json:
        terminal.print_json(report)
    if not report["passed"]:
        raise CheckError(
            f"the self-test failed: the board's CRC is {report['crc']}, and the golden model's is "
            f"{report['expected']}. Check the board's supply, or build for a slower clock."
        )
    if not as_json:
        click.echo(f"Passed: {report['samples']:,} samples, CRC {report['crc']}.")


@command.command("run")
@run_options
@port_options
def run(port: str | None, baud: int, timeout: float, **arguments: Any) -> None:
    """Pass recordings through the channel on a board.

    As `fadeforge run`, and with the same bits. It loads SCENARIO, and sends its cues as it goes.
    """
    from fadeforge.device.board_session import BoardSession
    from fadeforge.device.steering import SteeredRunner

    def blocks_of(job: Job) -> Blocks:
        with BoardSession(port, baud, timeout) as session:
            yield from job.blocks(
                partial(SteeredRunner, session, lambda change: terminal.note(_changed(change)))
            )

    run_and_report(blocks_of, 1, **arguments)


@command.command("set")
@click.argument("keys", metavar="KEY=VALUE...", nargs=-1, required=True)
@click.option(
    "--scenario",
    "scenario_file",
    metavar="FILE",
    type=options.PATH,
    help="What the board holds, if this computer did not load it.",
)
@port_options
@options.json_option
def set_command(
    keys: tuple[str, ...], scenario_file: Path | None, as_json: bool, **link: Any
) -> None:
    """Change a link or a node while samples pass.

    The keys are those of an event, as in: link=base:phone gain=-20dB ramp=1ms. It works during
    `device run` or `serve --port`, and on a board that stands alone, with pins, converters or i2s.
    It prints the sample at which the change begins.
    """
    from fadeforge.device import cue_feeder, port_lock
    from fadeforge.device.board_session import BoardSession
    from fadeforge.model.compiler.live import read_settings

    table = read_settings(keys)
    try:
        session = BoardSession(**link)
    except port_lock.PortBusy as busy:
        report = port_lock.PortLock(busy.port).ask(table, 2 * link["timeout"])
    else:
        with session:
            report = cue_feeder.set_now(session, table, scenario_file).describe()
    if as_json:
        terminal.print_json(report)
    else:
        click.echo(_changed(report))


command.add_command(device_virtual.command)


def _device(port: str | None, baud: int, timeout: float) -> "Device":
    from fadeforge.api.device import Device

    return Device(port, baud=baud, timeout=timeout)


def _level(rms_db: float | None, peak_db: float | None) -> str:
    rms, peak = ("-inf" if level is None else f"{level:.1f}" for level in (rms_db, peak_db))
    return "silent" if rms_db is None and peak_db is None else f"{rms} dBFS rms, {peak} dBFS peak"


def _changed(event: dict[str, Any]) -> str:
    at = units.format_quantity(event["at"], "s")
    return f"The change begins at sample {event['sample']:,} ({at})."
