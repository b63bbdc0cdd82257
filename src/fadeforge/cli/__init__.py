"""The command line: finds a command's module by name, and turns errors into exit statuses."""

import atexit
import errno
import gc
import importlib
import os
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

import click

from fadeforge.cli import terminal
from fadeforge.model.support.errors import ChannelWarning, Error, InputError
from fadeforge.model.support.streams import keep_printed_text_whole

# The summaries stand here so that --help need not import every command.
COMMANDS = {
    "apply": "Pass one recording through one link, with no scenario file.",
    "plan": "Show a scenario's taps, their error and whether they fit a board.",
    "run": "Pass recordings through a scenario's channel.",
    "serve": "Run the channel live between ZeroMQ radios.",
    "gnuradio": "Install the channel as blocks for GNU Radio.",
    "sound": "Measure the channel against theory and write a report.",
    "compare": "Find the offset and the error between two recordings.",
    "verify": "Check the simulated core against the golden model.",
    "build": "Plan, verify and make a bitstream for a board.",
    "export": "Write the core as Verilog IP for your own design.",
    "device": "Drive a board, or start a simulated one.",
    "models": "List the channel models, or show one.",
    "boards": "List the boards.",
    "setup": "Install the simulator that verify and build need.",
}

FAILED, BAD_INPUT = 1, 2
_BAD_PATH = {errno.ENOENT, errno.EISDIR, errno.ENOTDIR, errno.EACCES, errno.ENAMETOOLONG}


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"fadeforge.cli.{cmd_name}").command
        return command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if args[0] not in COMMANDS and not ctx.resilient_parsing:
            from difflib import get_close_matches

            near = get_close_matches(args[0].lower(), COMMANDS, n=1)
            advice = f" Did you mean {near[0]!r}?" if near else ""
            ctx.fail(f"No such command {args[0]!r}.{advice}")
        return super().resolve_command(ctx, args)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> Any:
        with _warnings_on_stderr(), _errors_as_exit_status():
            return super().invoke(ctx)


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="fadeforge", message="fadeforge %(version)s")
def cli() -> None:
    """Radio channel emulators from one scenario file: the same bits on a CPU and an FPGA.

    Exit status: 0 done, 1 a check or build failed, 2 bad input.
    """


def main() -> None:
    # Searching the imported modules for garbage, again and again, takes a tenth of a short run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # As an exception, a polite kill removes unfinished files just as Ctrl-C does.
    for name in ("SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)
        if number and signal.getsignal(number) is signal.SIG_DFL:
            signal.signal(number, lambda number, _: sys.exit(128 + number))
    keep_printed_text_whole()
    cli(prog_name="fadeforge")


@contextmanager
def _warnings_on_stderr() -> Iterator[None]:
    seen: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            terminal.warn(str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("always", ChannelWarning)
        warnings.showwarning = show
        yield


@contextmanager
def _errors_as_exit_status() -> Iterator[None]:
    try:
        yield
    except Error as error:
        _stop(str(error), BAD_INPUT if isinstance(error, InputError) else FAILED)
    except BrokenPipeError:
        # The reader left, as `head` does. Keep Python from complaining when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(128 + 13)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        status = BAD_INPUT if error.errno in _BAD_PATH else FAILED
        _stop(f"{place}{error.strerror or error}.", status)
    except MemoryError:
        _stop("out of memory. Try a smaller scenario or a smaller --block.", FAILED)
    except KeyboardInterrupt:
        _stop("interrupted.", 128 + signal.SIGINT)


def _stop(message: str, status: int) -> NoReturn:
    terminal.error(message)
    sys.exit(status)
