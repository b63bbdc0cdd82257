"""A board that this process has to itself, and the knowledge of which Program it holds.

The board's register TAG names that: a Program's self-test CRC while its tables are as loaded, and
a random mark once cues may have changed them. The host keeps the scenario that goes with the tag.
"""

import hashlib
import math
import os
import secrets
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from fadeforge.device import real_time, uio
from fadeforge.device.board import ConnectedBoard, restart
from fadeforge.device.executor import BoardExecutor, check_fit
from fadeforge.device.port_lock import PortLock
from fadeforge.device.whole_beats import WholeBeats
from fadeforge.device.wires import find_port, open_wire
from fadeforge.hw.loader import BusWrite, Loader
from fadeforge.hw.registers import DATA_BITS
from fadeforge.hw.self_test_model import expected_crc
from fadeforge.hw.transports.protocol import BoardRegister, BoardStatus
from fadeforge.model.compiler.live import planned_again, recipe_of
from fadeforge.model.compiler.plan import Plan
from fadeforge.model.program import Program
from fadeforge.model.program.executor import Executor, Launch
from fadeforge.model.support.errors import InputError
from fadeforge.runtime.loading import Loadable, program_and_plan


@dataclass(frozen=True)
class LoadedProgram:
    """A Program on a board, with the live changes and the cues that have been sent since."""

    program: Program
    plan: Plan | None
    past: list[dict[str, Any]] = field(default_factory=list)
    next_frame: int = 0


class BoardSession(ExitStack):
    """Closing it releases the wire and the port."""

    def __init__(self, port: str | os.PathLike[str] | None, baud: int, timeout: float) -> None:
        super().__init__()
        if not 0 < timeout < math.inf:
            raise InputError(f"timeout: this must be above 0 s, not {timeout!r}.")
        self.port = find_port() if port is None else os.fspath(port)
        self.timeout, self.lock = timeout, PortLock(self.port)
        self._loaded: dict[int, LoadedProgram] = {}  # by tag; only the latest
        with ExitStack() as opened:
            self.lock.acquire()
            opened.callback(self.lock.release)
            if uio.is_uio(self.port):
                words = opened.enter_context(uio.mapped_words(self.port))
                self.board: ConnectedBoard = uio.MappedBoard(self.port, words)
            else:
                wire = open_wire(self.port, baud, timeout)
                opened.callback(wire.close)
                self.board = ConnectedBoard(wire, timeout)
            self.push(opened.pop_all())

    def load(self, loaded: LoadedProgram) -> int:
        """Returns the self-test's CRC."""
        board, (loaded, writes) = self.board, self.prepared(loaded)
        crc = self._crc(loaded.program)
        board.user = None
        board.write(restart(board.default_source, [*writes, (BoardRegister.EXPECT.address, crc)]))
        self._remember(crc, loaded)
        return crc

    def prepared(self, loaded: LoadedProgram) -> tuple[LoadedProgram, list[BusWrite]]:
        """(what the board will hold, the writes that load it), for it to run by itself.

        A Program that does not fit, or that cannot keep up, is refused here, before any write.
        """
        board = self.board
        program, plan = real_time.for_board(board, loaded.program, loaded.plan)
        mode = board.traits.port_mode(program)
        check_fit(board.size, program)
        writes = Loader(board.size, real_time.with_room(board, program)).load()
        if mode is not None:
            writes.append((BoardRegister.PORT_MODE.address, mode))
        return LoadedProgram(program, plan), writes

    def mark(self, loaded: LoadedProgram) -> BusWrite:
        """The write that tags the board as holding this."""
        tag = secrets.randbits(DATA_BITS)
        self._remember(tag, loaded)
        return BoardRegister.MARK.address, tag

    def launcher(self, loaded: LoadedProgram) -> Launch:
        self.board.require_host_samples()

        def launch(program: Program, start: int) -> Executor:
            check_fit(self.board.size, program, start)
            return BoardExecutor(self.board, [self.mark(loaded)], program, start)

        count = self.board.size.samples_per_clock
        return launch if count == 1 else partial(WholeBeats, launch, count)

    def loaded(self, scenario: Loadable | None = None) -> LoadedProgram:
        """What the board holds. A `scenario` that the user names is checked against it."""
        status, tag = self.board.read(BoardRegister.STATUS, BoardRegister.TAG)
        if scenario is None and tag in self._loaded:
            return self._loaded[tag]
        record = self.lock.recall(tag)
        if scenario is not None:
            program, plan = real_time.for_board(self.board, *program_and_plan(scenario))
        elif record:
            try:
                program, plan = planned_again(record)
            except InputError:
                raise self._unknown() from None
        else:
            raise self._unknown()
        check_fit(self.board.size, program)
        if record and record["tables"] == self._fingerprint(program):
            return LoadedProgram(program, plan, record["past"], record["next_frame"])
        if not status & BoardStatus.CHANGED and tag == self._crc(program):
            return LoadedProgram(program, plan)
        if scenario is None:
            raise self._unknown()
        raise InputError(f"the board at {self.port} does not hold this scenario. Load it first.")

    @property
    def self_test_samples(self) -> int:
        return self.board.traits.self_test_samples()

    def _crc(self, program: Program) -> int:
        return expected_crc(self.board.size, program, self.self_test_samples)

    def _remember(self, tag: int, loaded: LoadedProgram) -> None:
        self._loaded = {tag: loaded}
        self.lock.remember(
            {
                "tag": tag,
                **recipe_of(loaded.program),
                "tables": self._fingerprint(loaded.program),
                "past": loaded.past,
                "next_frame": loaded.next_frame,
            }
        )

    def _fingerprint(self, program: Program) -> str:
        return hashlib.sha256(repr(Loader(self.board.size, program).load()).encode()).hexdigest()

    def _unknown(self) -> InputError:
        return InputError(
            f"this computer has no record of which scenario the board at {self.port} holds. Name "
            "it (for `device set`, with --scenario), or load it again."
        )
