"""A board as an executor: the host sends the samples, and each cue ahead of its frame.

Any stretch of a run can be computed alone. So when a reply is lost, the board is loaded again a
little before the gap, and the same inputs give the same bits.
"""

import struct
from bisect import bisect_left
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fadeforge.device.board import ATTEMPTS, ConnectedBoard, restart
from fadeforge.device.requests import Request
from fadeforge.hw.loader import BusWrite, Loader
from fadeforge.hw.registers import Register, Status, Table, address
from fadeforge.hw.schedule import DoesNotFit
from fadeforge.hw.size import CoreSize
from fadeforge.hw.transports import protocol
from fadeforge.hw.transports.protocol import BoardSource, Operation
from fadeforge.model.program import Program
from fadeforge.model.program.executor import Executor, lead_in
from fadeforge.model.program.formats import Samples
from fadeforge.model.support.errors import CheckError

PIECE_REQUESTS = 256  # between two looks at the counters; a lost reply repeats at most a piece
SURVEYED_FRAMES = 64


def check_fit(size: CoreSize, program: Program, start: int = 0) -> None:
    """Refuse a Program whose tables or first cues are too much for this core."""
    loader = Loader(size, program, start)
    if program.cues.end != 0 and not size.cue_words:
        raise DoesNotFit("it changes in time, and the core has no cue queue")
    list(loader.cues(loader.next_frame + SURVEYED_FRAMES))


class BoardExecutor(Executor):
    """`also` are extra bus writes to send with each load. The Program has passed `check_fit`."""

    def __init__(
        self, board: ConnectedBoard, also: Sequence[BusWrite], program: Program, start: int = 0
    ) -> None:
        super().__init__(program, start)
        self.replays = 0
        self._board, self._also, self._start = board, also, start
        size = board.size
        ports = max(size.inputs, size.outputs)
        self._per_request = protocol.samples_per_request(board.buffer_words, ports)
        self._per_request -= self._per_request % size.samples_per_clock
        self._piece_samples = max(2 * program.frame, PIECE_REQUESTS * self._per_request)
        self._kept = np.zeros((0, size.inputs, 2), dtype="<i2")  # the last inputs, for a replay
        self._load(start)
        self._counted = self._counters()
        board.user = self

    def process(self, samples: Samples) -> Samples:
        program = self.program
        if len(samples):
            last = (self.time + len(samples) - 1) // program.frame
            list(program.cues.between(last, last + 1))  # refuses a run past a saved Program's cues
        outputs = np.empty((len(samples), len(program.outputs), 2), dtype=np.int16)
        for at in range(0, len(samples), self._piece_samples):
            outputs[at : at + self._piece_samples] = self._piece(
                samples[at : at + self._piece_samples]
            )
        return outputs

    def _piece(self, samples: Samples) -> Samples:
        board, program, now, count = self._board, self.program, self.time, len(samples)
        inputs = np.zeros((len(self._kept) + count, board.size.inputs, 2), dtype="<i2")
        inputs[: len(self._kept)] = self._kept
        inputs[len(self._kept) :, : len(program.inputs)] = samples
        outputs = np.empty((len(inputs), board.size.outputs, 2), dtype="<i2")
        missing = np.arange(len(inputs)) >= len(self._kept)
        origin = now - len(self._kept)  # the time of their first rows

        def stream(first: int, stop: int) -> None:
            rows = slice(first - origin, stop - origin)
            self._stream(first, inputs[rows], outputs[rows], missing[rows])

        def replay(needed: int, stop: int) -> None:
            first = max(self._start, lead_in(program, needed))
            self._load(first)
            stream(first, stop)
            self.replays += 1

        was_ours, board.user = board.user is self, None
        if not was_ours:
            replay(now, now)
            self._counted = self._counters()
        stream(now, now + count)
        counted = self._counters()
        clipped, fruitless = counted - self._counted, 0
        while gaps := np.count_nonzero(missing):
            replay(origin + int(missing.argmax()), now + count)
            counted = self._counters()
            fruitless = fruitless + 1 if np.count_nonzero(missing) == gaps else 0
            if fruitless == ATTEMPTS:
                raise board.too_lossy()

        board.user, self._counted, self.time = self, counted, now + count
        self._kept = inputs[-(program.max_delay + program.frame) :]
        self.clipped_rotators += int(clipped[0])
        self.clipped_gains += int(clipped[1])
        self.clipped += clipped[2:-1]
        self.clipped_impairments += int(clipped[-1])
        return outputs[-count:, : len(program.outputs)]

    def _load(self, start: int) -> None:
        self._loader = loader = Loader(self._board.size, self.program, start)
        writes = [*loader.load(), *self._also]
        writes += [w for cue in loader.cues(loader.frames_due(start)) for w in cue.writes]
        self._board.user = None
        self._board.write(restart(BoardSource.HOST, writes))

    def _stream(
        self, first: int, inputs: Samples, outputs: Samples, missing: NDArray[np.bool_]
    ) -> None:
        """Fill the rows of `outputs` that are `missing`, as far as replies come."""
        board, frame, words = self._board, self.program.frame, self._board.size.outputs
        cues = self._loader.cues(self._loader.frames_due(first + len(inputs)))
        # Each cue goes as late as it may, so that the queue never holds more than it was built for.
        due = {(cue.frame - 1) * frame - first: cue for cue in cues}
        breaks = [*due, len(inputs)]
        requests: list[Request] = []
        places: dict[int, slice] = {}
        at = 0
        while at < len(inputs):
            if at in due:
                requests += board.write_requests(due[at].writes)
            stop = min(at + self._per_request, breaks[bisect_left(breaks, at + 1)])
            opening = protocol.command(Operation.SAMPLES, (stop - at) * words)
            places[len(requests)] = slice(at, stop)
            commands = struct.pack("<I", opening) + inputs[at:stop].tobytes()
            requests.append(Request(commands, (stop - at) * words))
            at = stop
        replies = board.exchange(requests)
        for number, rows in places.items():
            if (data := replies[number]) and missing[rows].any():
                arrived = np.frombuffer(data, dtype="<i2").reshape(-1, words, 2)
                np.copyto(outputs[rows], arrived, where=missing[rows, None, None])
                missing[rows] = False

    def _counters(self) -> NDArray[np.int64]:
        """What has clipped: in the rotators, the gains, each output and any impairments."""
        status, late, *clipped = self._board.read(
            Register.STATUS,
            Register.LATE_CUES,
            Register.CLIPPED_ROTATORS,
            Register.CLIPPED_GAINS,
            *(address(Table.CLIPPED, row) for row in range(len(self.clipped))),
            address(Table.CLIPPED, self._board.size.outputs),
        )
        if late or status & Status.CUE_OVERFLOW:
            raise CheckError(
                f"the board's cue queue could not keep up near sample {self.time:,}. Build a core "
                "for this scenario."
            )
        return np.array(clipped, dtype=np.int64)
