"""A board whose samples come through its pins. It sets the pace, and the host sends only cues."""

import math
import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from fadeforge.device import real_time
from fadeforge.device.board import ConnectedBoard, restart
from fadeforge.device.board_session import BoardSession, LoadedProgram
from fadeforge.hw.loader import Loader, QueuedCue
from fadeforge.hw.registers import DATA_BITS, Register, Status
from fadeforge.hw.schedule import DoesNotFit
from fadeforge.hw.transports.protocol import BoardRegister, BoardSource, BoardStatus
from fadeforge.model.compiler.live import Live, LiveChange
from fadeforge.model.support.errors import CheckError, InputError
from fadeforge.runtime.loading import Loadable
from fadeforge.runtime.warning import warn

NOTICE = 0.2  # seconds by which a cue is sent ahead of its frame
LEAST_NOTICE_FRAMES = 3
MOST_FRAMES = 4096  # whose cues are worked out at once
POLL = 0.005  # seconds
COUNTS = 1 << DATA_BITS


class CueFeeder:
    """Keeps the board's cue queue filled. The cues before `next_frame` have been sent."""

    def __init__(self, board: ConnectedBoard, live: Live, next_frame: int = 0) -> None:
        self.live, self._board = live, board
        self.frame = self.late = 0  # the next that the core will begin, and LATE_CUES
        self._loader = Loader(board.size, live.program, next_frame * live.program.frame)
        self._pending: deque[QueuedCue] = deque()
        self._space = 0
        self._spacing = real_time.running_spacing(board, live.program)
        self._pace = live.program.sample_rate / live.program.frame  # frames a second

    @property
    def next_frame(self) -> int:
        return self._loader.next_frame

    @property
    def finished(self) -> bool:
        end = self.live.program.cues.end
        return end is not None and self.next_frame >= end and not self._pending

    def pump(self, stop_frame: int | None = None) -> None:
        """Send what fits the queue of the cues before `stop_frame`: by default, those now due."""
        self._look()
        if not self._pending:
            stop = stop_frame or min(self._frame_in(NOTICE), self.next_frame + MOST_FRAMES)
            self._pending += self._loader.cues(stop)
        writes = []
        while self._pending and len(self._pending[0].writes) <= self._space:
            cue = self._pending.popleft()
            (begin, _), *rest = cue.writes  # the loader counts frames from its own start
            writes += [(begin, cue.frame % COUNTS), *rest]
            self._space -= len(cue.writes)
        if writes:
            self._board.write(writes)
        else:
            time.sleep(POLL)

    def set(self, keys: Mapping[str, Any]) -> LiveChange:
        """Work a change out, for `pump` to send. A trial shows how much notice that takes."""
        self._look()
        began, first = time.monotonic(), self.frame
        self._changed(keys, max(self.frame, self.next_frame))
        time.sleep(max(0, began + NOTICE / 2 - time.monotonic()))
        self._look()
        spent = time.monotonic() - began
        self._pace = (self.frame - first + 1) / spent
        earliest = max(self._frame_in(NOTICE + 2 * spent), self.next_frame)
        live, change = self._changed(keys, earliest)
        if not self.finished:
            self._pending += self._loader.cues(earliest)
        self.live = live
        self._loader = Loader(self._board.size, change.program, earliest * change.program.frame)
        return change

    def deliver(self, change: LiveChange, timeout: float) -> bool:
        """Send all of a change. Returns whether the board was seen to reach it, on time."""
        late, seen, since = self.late, self.frame, time.monotonic()
        soon = self._frame_in(timeout)
        while True:
            self.pump(change.last_frame + 1)
            if self.frame != seen:
                seen, since = self.frame, time.monotonic()
            stalled = time.monotonic() - since > timeout
            if self.late != late:
                raise CheckError(
                    f"the change for sample {change.sample:,} reached the board late, so it took "
                    "effect after that sample. Give it a later `at`, or a shorter `ramp`."
                )
            if self._pending or self.next_frame <= change.last_frame:
                if stalled:
                    raise CheckError("no samples come to the pins, so the cue queue stays full.")
            elif self.frame > change.frame + 1 or stalled or change.frame > soon:
                return self.frame > change.frame + 1

    def _changed(self, keys: Mapping[str, Any], earliest: int) -> tuple[Live, LiveChange]:
        live, size = self.live.copy(), self._board.size
        sample = earliest * live.program.frame
        change = live.set(sample, keys, in_place=True)
        if not size.cue_words:
            raise DoesNotFit("a live change is a cue, and the core has no cue queue")
        loader = Loader(size, change.program, sample)
        if not loader.shares_lines(self._loader):
            raise InputError(
                "this change needs other delays in the SDRAM. Load the scenario again."
            )
        cues = loader.cues(change.frame + 2)
        words = max((len(cue.writes) for cue in cues), default=0)
        whole = change.last_frame + 1
        real_time.require_room(self._board, change.program, self._spacing, whole, words)
        return live, change

    def _frame_in(self, seconds: float) -> int:
        return self.frame + LEAST_NOTICE_FRAMES + math.ceil(seconds * self._pace)

    def _look(self) -> None:
        status, last, self._space, self.late = self._board.read(
            Register.STATUS, Register.FRAME, Register.CUE_SPACE, Register.LATE_CUES
        )
        if status & Status.CUE_OVERFLOW:
            raise CheckError("the board's cue queue has overflowed. Load the scenario again.")
        self.frame += (last + 1 - self.frame) % COUNTS


def follow(session: BoardSession, loaded: LoadedProgram, stopped: Callable[[], bool]) -> None:
    """Load, then send cues until they end, taking changes from other processes meanwhile."""
    board = session.board
    if not board.free_running:
        raise InputError(
            f"a board with {board.transport} does not run by itself. "
            "`device run` sends the cues with the samples."
        )
    loaded, writes = session.prepared(loaded)
    program = loaded.program
    if any(port.generator for port in program.inputs):
        warn("this scenario's disturbances are inputs of the core, which the pins must feed.")
    board.user = None
    *stopped_load, start = restart(BoardSource.PINS, [*writes, session.mark(loaded)])
    board.write(stopped_load)
    run = CueFeeder(board, Live(program, loaded.plan))
    run.pump()
    board.write([start])
    late = 0
    while not (run.finished or stopped()):
        run.pump()
        session.lock.answer(lambda keys: run.set(keys).describe())
        if run.late and not late:
            warn("cues are reaching the board late, so its changes lag the scenario's.")
        late = run.late
    if run.finished:
        _record(session, loaded, run)


def set_now(
    session: BoardSession, keys: Mapping[str, Any], scenario: Loadable | None = None
) -> LiveChange:
    """Change the channel that runs at the pins."""
    board = session.board
    if not board.read(BoardRegister.STATUS)[0] & BoardStatus.PINS:
        raise InputError(
            f"no samples are passing through the board at {session.port}. A live change is made "
            "during `device run`, or on a board that stands alone after `device load`."
        )
    loaded = session.loaded(scenario)
    end = loaded.program.cues.end
    if end is None or end > loaded.next_frame:
        raise InputError(
            "this scenario changes in time, and nothing is sending its cues. Start `device load "
            "--follow`, and make the change while that runs."
        )
    run = CueFeeder(board, Live(loaded.program, loaded.plan, loaded.past), loaded.next_frame)
    change = run.set(keys)
    try:
        reached = run.deliver(change, session.timeout)
    finally:
        _record(session, loaded, run)
    if not reached and keys.get("at") is None:
        warn("no samples are coming to the pins, so the change waits in the board's queue.")
    return change


def _record(session: BoardSession, loaded: LoadedProgram, run: CueFeeder) -> None:
    session.board.write(
        [session.mark(replace(loaded, past=run.live.past, next_frame=run.next_frame))]
    )
