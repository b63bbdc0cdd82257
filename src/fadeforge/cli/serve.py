"""`fadeforge serve`."""

import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import click

from fadeforge.cli import options, terminal
from fadeforge.cli.board_link import link_options
from fadeforge.model.support.errors import InputError

_REFRESH = 0.25  # seconds
_LOG_INTERVAL = 10.0  # seconds between tables when stderr is not a terminal
_HEADINGS = (
    "Node",
    "",
    "State",
    ">Time, s",
    ">MS/s",
    ">Real time",
    ">dBFS",
    ">SNR, dB",
    ">Clipped",
)

Report = Mapping[str, Any]


@click.command("serve")
@options.scenario_options
@click.option(
    "--control",
    metavar="ADDRESS",
    help="Take changes and give the status on this ZeroMQ address. A bare port is on loopback.",
)
@click.option(
    "--samples",
    type=options.Count(1),
    metavar="N",
    help="Stop when every receiver has had this many samples.",
)
@click.option(
    "--threads",
    type=options.Count(1, 1024),
    default=1,
    metavar="N",
    help="Threads for each receiver's channel. They pay with hundreds of taps.",
)
@link_options("The board there makes the samples. Default: the twin does.")
@options.json_option
def command(
    scenario_file: Path,
    board: str | None,
    settings: tuple[str, ...],
    control: str | None,
    samples: int | None,
    threads: int,
    port: str | None,
    baud: int,
    timeout: float,
    as_json: bool,
) -> None:
    """Run the channel live between ZeroMQ radios.

    It connects to each node's `tx` address and listens on its `rx` address. The radios may start
    in any order. Stop it with Ctrl-C. With --port the samples go through a board, which is loaded
    with SCENARIO, and have the same bits.
    """
    from fadeforge.runtime.loading import load_scenario_only
    from fadeforge.serving.addresses import read_address
    from fadeforge.serving.control import Control, make_change
    from fadeforge.serving.server import RadioServer
    from fadeforge.serving.status import ServerStatus

    _refuse_unused(port)
    address = None if control is None else read_address("--control", control, bind=True)
    scenario = load_scenario_only(scenario_file, settings, board)
    say, device = terminal.note, None
    with ExitStack() as opened:
        if port is not None:
            from fadeforge.device.board_session import BoardSession
            from fadeforge.device.steering import ServedBoard

            device = ServedBoard(opened.enter_context(BoardSession(port, baud, timeout)))
        server = RadioServer(
            scenario, say, control=address, threads=threads, samples=samples, board=device
        )
        program = opened.enter_context(closing(server)).program
        status = ServerStatus(server, say, terminal.warn)
        if address:
            Control(address, server, status, say)
        with _stop_on_signal() as stopped, _display(program.sample_rate) as show:
            say(
                f"Serving {', '.join(radio.name for radio in server.radios)} at "
                f"{program.sample_rate / 1e6:g} MS/s{f' through {port}' if device else ''}, "
                f"with a latency of {program.latency} samples."
            )
            due = 0.0
            while not (stopped.is_set() or server.finished):
                server.step()
                if time.monotonic() >= due:
                    if device:  # what `device set` has asked for
                        device.session.lock.answer(partial(make_change, server, status, say))
                    status.update()
                    show(status.describe())
                    due = time.monotonic() + _REFRESH
        status.finish()
        report = status.describe()
    if as_json:
        terminal.print_json(report)
        return
    rows = (
        [node, side, f"{figures['samples']:,}", _snr(figures), f"{figures['clipped']:,}"]
        for node, sides in report["nodes"].items()
        for side, figures in sides.items()
    )
    terminal.print_table(["Node", "", ">Samples", ">SNR, dB", ">Clipped"], rows)


def _refuse_unused(port: str | None) -> None:
    from fadeforge.device.wires import udp_address

    source = click.get_current_context().get_parameter_source
    if port and udp_address(port) and source("baud") is not click.core.ParameterSource.DEFAULT:
        raise InputError("--baud is for a serial port, not Ethernet. Leave it out.")
    for name in ("baud", "timeout") if port is None else ("threads",):
        if source(name) is not click.core.ParameterSource.DEFAULT:
            use = (
                "a board. Add --port, or leave" if port is None else "the twin, not a board. Leave"
            )
            raise InputError(f"--{name} is for {use} it out.")


@contextmanager
def _stop_on_signal() -> Iterator[threading.Event]:
    """Ctrl-C is how a server is meant to end, so it is no error."""
    stopped, before = threading.Event(), {}
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            before[number] = signal.signal(number, lambda *_: stopped.set())
    try:
        yield stopped
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def _display(sample_rate: float) -> Iterator[Callable[[Report], None]]:
    """A terminal gets a table that changes in place. A log gets one now and then."""
    from rich.live import Live

    console = terminal.console(stderr=True)
    if sys.stderr.isatty():
        with Live(
            console=console, auto_refresh=False, transient=True, redirect_stdout=False
        ) as live:
            yield lambda report: live.update(_table(report, sample_rate), refresh=True)
        return
    shown_at, shown = time.monotonic(), None

    def show(report: Report) -> None:
        nonlocal shown_at, shown
        if time.monotonic() - shown_at >= _LOG_INTERVAL and report != shown:
            shown_at, shown = time.monotonic(), report
            console.print(_table(report, sample_rate))

    yield show


def _snr(figures: Report) -> str:
    return "" if figures.get("snr_db") is None else f"{figures['snr_db']:.1f}"


def _table(report: Report, sample_rate: float) -> Any:
    rows = (
        [
            node,
            side,
            figures["state"],
            f"{figures['samples'] / sample_rate:.3f}",
            f"{figures['rate'] / 1e6:.3g}",
            f"{figures['rate'] / sample_rate:.0%}",
            "" if figures["level_dbfs"] is None else f"{figures['level_dbfs']:.1f}",
            _snr(figures),
            f"{figures['clipped']:,}",
        ]
        for node, sides in report["nodes"].items()
        for side, figures in sides.items()
    )
    return terminal.table(_HEADINGS, rows)
