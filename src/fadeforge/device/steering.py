"""Runs through a board that take live changes from other processes of this host."""

import time
from collections.abc import Callable, Mapping

import numpy as np

from fadeforge.device.board_session import BoardSession, LoadedProgram
from fadeforge.device.executor import check_fit
from fadeforge.device.port_lock import Message
from fadeforge.model.program import Program
from fadeforge.model.program.executor import Launch, lead_in
from fadeforge.runtime.live import LiveRunner
from fadeforge.runtime.runner import Signals

PIECE_SECONDS = 0.25
SHORTEST_PIECE = 256  # samples. A piece ends on a multiple, since a part of a beat costs a load


class SteeredRunner(LiveRunner):
    """Between pieces of its input, it makes the changes that `device set` has asked for."""

    def __init__(
        self,
        session: BoardSession,
        on_change: Callable[[Message], None],
        program: Program,
        sample: int,
    ) -> None:
        super().__init__(
            session.launcher(LoadedProgram(program, None)), program, lead_in(program, sample)
        )
        self._lock, self._on_change = session.lock, on_change
        self._piece = SHORTEST_PIECE

    def process(
        self, inputs: Mapping[str, Signals], count: int, pairs: bool = False
    ) -> dict[str, Signals]:
        pieces, at = [], 0
        while at < count:
            self._lock.answer(self._respond)
            whole = self._piece - (self.time + self._piece) % SHORTEST_PIECE
            began, size = time.monotonic(), min(whole, count - at)
            sent = {node: signals[at : at + size] for node, signals in inputs.items()}
            pieces.append(super().process(sent, size, pairs))
            at += size
            pace = size / max(time.monotonic() - began, 1e-4)
            self._piece = max(SHORTEST_PIECE, int(pace * PIECE_SECONDS))
        return {node: np.concatenate([piece[node] for piece in pieces]) for node in self.receivers}

    def _respond(self, keys: Message) -> Message:
        self._on_change(change := self.set(**keys).describe())
        return change


class ServedBoard:
    """A board as `serve` uses it."""

    def __init__(self, session: BoardSession) -> None:
        self.session = session

    def check_fit(self, program: Program, sample: int) -> None:
        check_fit(self.session.board.size, program, lead_in(program, sample))

    def launcher(self, program: Program) -> Launch:
        return self.session.launcher(LoadedProgram(program, None))
