"""A board, from Python."""

import os
import time
from collections.abc import Callable
from typing import Any, NoReturn, Self

from fadeforge.api.emulator import Emulator
from fadeforge.device import cue_feeder
from fadeforge.device.board import restart
from fadeforge.device.board_session import BoardSession, LoadedProgram
from fadeforge.device.levels import read_levels
from fadeforge.hw.registers import Register, Status, Table, address
from fadeforge.hw.transports.protocol import BoardRegister, BoardSource, BoardStatus
from fadeforge.hw.transports.transport import DEFAULT_BAUD, DEFAULT_TIMEOUT, cue_warning
from fadeforge.model.support.errors import CheckError, InputError
from fadeforge.runtime.loading import Loadable, program_and_plan
from fadeforge.runtime.warning import warn

_POLL = 0.01  # seconds
_ONE_BOARD = "a board cannot be copied or pickled. An Emulator on the twin can, with the same bits."
_SIZE = """
inputs outputs taps lanes fold samples_per_clock processes entries spectra cue_words
"""
_OF_THE_PINS = (
    BoardRegister.PIN_LATENCY,
    BoardRegister.OVERRUNS,
    BoardRegister.UNDERRUNS,
    BoardRegister.SLIPS,
)


class Device:
    """A board with a bitstream from `fadeforge build`, or a virtual one.

    `port` is a serial port or "udp://ADDRESS"; with none, the board is looked for on USB. A board
    that does nothing for `timeout` seconds raises CheckError.
    """

    def __init__(
        self,
        port: str | os.PathLike[str] | None = None,
        *,
        baud: int = DEFAULT_BAUD,
        timeout: float = DEFAULT_TIMEOUT,
    ) -> None:
        self._session = BoardSession(port, baud, timeout)
        self._emulator: Emulator | None = None

    def __repr__(self) -> str:
        return f"<Device at {self._session.port}, over {self._session.board.transport}>"

    def __reduce__(self) -> NoReturn:
        raise InputError(_ONE_BOARD)

    def info(self) -> dict[str, Any]:
        """The core's size and its state. Asking changes nothing."""
        board = self._session.board
        status, own, crc, late, *clipped = board.read(
            Register.STATUS,
            BoardRegister.STATUS,
            BoardRegister.CRC,
            Register.LATE_CUES,
            *(address(Table.CLIPPED, row) for row in range(board.size.outputs)),
        )
        report = {
            "port": self._session.port,
            "transport": board.transport,
            "clock": board.clock,
            **{name: getattr(board.size, name) for name in _SIZE.split()},
            "max_delay": board.size.longest_delay,
            "rotators": len(board.size.rotators),
            "sdram_lines": len(board.size.sdram_lines),
            "source": BoardSource(own & (BoardStatus.SELF_TEST | BoardStatus.PINS)).name.lower(),
            "primed": bool(status & Status.PRIMED),
            "selftest": _verdict(own),
            "crc": f"{crc:08x}" if _verdict(own) else None,
            "late_cues": late,
            "clipped": clipped,
        }
        if board.free_running:
            names = ["pin_width", *(register.name.lower() for register in _OF_THE_PINS)]
            report |= zip(names, [board.pin_width or None, *board.read(*_OF_THE_PINS)], strict=True)
        if board.size.resamplers:
            report["clock_slipped"] = bool(status & Status.CLOCK_SLIPPED)
        if board.sample_cycles:
            report["sample_rate"] = board.sample_rate
            report["intermediate_frequency"] = board.centre or None
            report["bandwidth"] = board.bandwidth or None
        if board.has_instruments:
            report |= read_levels(board)
        return report

    def load(self, scenario: Loadable) -> None:
        """Put another channel on the board, at time 0. One that is refused changes nothing.

        A board that stands alone also refuses one that it cannot keep up with.
        """
        loaded = LoadedProgram(*program_and_plan(scenario))
        self._session.load(loaded)
        self._emulator = None
        if self._session.board.free_running and (warning := cue_warning(loaded.program)):
            warn(f"{warning}. `device load --follow` sends cues.")

    def follow(self, scenario: Loadable, stopped: Callable[[], bool] = lambda: False) -> None:
        """Load a board that has pins, and send its cues in time, until they end or `stopped()`."""
        self._emulator = None
        cue_feeder.follow(self._session, LoadedProgram(*program_and_plan(scenario)), stopped)

    def selftest(self, scenario: Loadable | None = None) -> dict[str, Any]:
        """Run a PRBS through the channel on the board, and check the CRC of what comes out.

        A `scenario` is loaded first. The result has `passed`, `crc`, `expected` and `samples`.
        """
        session, board = self._session, self._session.board
        board.require_host_samples()
        if scenario is not None:
            session.load(LoadedProgram(*program_and_plan(scenario)))
        elif board.read(BoardRegister.STATUS)[0] & BoardStatus.CHANGED:
            session.load(session.loaded())
        board.user = None
        board.write(restart(BoardSource.SELF_TEST))
        verdict = self._await_verdict()
        crc, expected = board.read(BoardRegister.CRC, BoardRegister.TAG)
        board.write(restart(board.default_source))
        return {
            "passed": crc == expected and verdict == "passed",
            "crc": f"{crc:08x}",
            "expected": f"{expected:08x}",
            "samples": session.self_test_samples,
        }

    def emulator(self, scenario: Loadable, *, start: int = 0) -> Emulator:
        """An Emulator whose samples go through this board."""
        self._emulator = _BoardEmulator(self._session, scenario, start)
        return self._emulator

    def set(self, **keys: Any) -> int:
        """Change the channel of the latest `emulator`, or else the one that runs at the pins.

        The keys are those of an event. Returns the sample at which the change begins.
        """
        if self._emulator:
            return self._emulator.set(**keys)
        return cue_feeder.set_now(self._session, keys).sample

    def close(self) -> None:
        """Release the port. A board that stands alone runs on."""
        self._session.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _await_verdict(self) -> str:
        session, seen, since = self._session, None, time.monotonic()
        while time.monotonic() - since < session.timeout:
            status, frame = session.board.read(BoardRegister.STATUS, Register.FRAME)
            if verdict := _verdict(status):
                return verdict
            if frame != seen:
                seen, since = frame, time.monotonic()
            time.sleep(_POLL)
        raise CheckError(f"the self-test at {session.port} stopped before its end.")


class _BoardEmulator(Emulator):
    def __init__(self, session: BoardSession, scenario: Loadable, start: int) -> None:
        loaded = LoadedProgram(*program_and_plan(scenario))
        launch, engine = session.launcher(loaded), f"the board at {session.port}"
        self._open(launch, engine, loaded.program, loaded.plan, start)

    def __reduce__(self) -> NoReturn:
        raise InputError(_ONE_BOARD)


def _verdict(status: int) -> str | None:
    if status & BoardStatus.PASSED:
        return "passed"
    return "failed" if status & BoardStatus.FAILED else None
