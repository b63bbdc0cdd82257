"""A board as an executor: the host sends the samples, and each cue ahead of its frame.

Any stretch of a run can be computed alone. So when a reply is lost, the board is loaded again a
little before the gap, and the same inputs give the same bits.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from fadeforge.device.board import ATTEMPTS, ConnectedBoard, restart
from fadeforge.device.request_list import WORD, Counts, RequestList, Words
from fadeforge.hw.clock_limits import check_core_clocks
from fadeforge.hw.loader import BusWrite, Loader
from fadeforge.hw.registers import Register, Status, Table, address
from fadeforge.hw.schedule import DoesNotFit
from fadeforge.hw.size import CoreSize
from fadeforge.hw.transports import protocol
from fadeforge.hw.transports.protocol import BoardSource
from fadeforge.model.program import Program
from fadeforge.model.program.executor import Executor, PortSamples, lead_in
from fadeforge.model.program.formats import FULL_SCALE, Samples
from fadeforge.model.support.errors import CheckError

PIECE_REQUESTS = 512  # between two looks at the counters; a lost reply repeats at most a piece
SURVEYED_FRAMES = 64
_HALF = np.dtype("<i2")  # of a sample's word: I, then Q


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
        self._kept = np.zeros((0, size.inputs), WORD)  # the last inputs, for a replay
        self._counters = [
            Register.STATUS.address,
            Register.LATE_CUES.address,
            Register.CLIPPED_ROTATORS.address,
            Register.CLIPPED_GAINS.address,
            *(address(Table.CLIPPED, row) for row in range(len(self.clipped))),
            address(Table.CLIPPED, size.outputs),
        ]
        self._counter_requests = board.read_requests(self._counters)
        self._load(start)
        self._counted = self._clipping(board.read(*self._counters))
        board.user = self

    def process(self, samples: Samples) -> Samples:
        outputs = np.empty((len(samples), len(self.program.outputs), 2), dtype=np.int16)
        self.process_into([*samples.swapaxes(0, 1)], [*outputs.swapaxes(0, 1)])
        return outputs

    def process_into(
        self, inputs: Sequence[PortSamples | None], outputs: Sequence[PortSamples]
    ) -> None:
        program, count = self.program, len(outputs[0])
        check_core_clocks(self._board.size, program, self.time + count)
        if count:
            last = (self.time + count - 1) // program.frame
            list(program.cues.between(last, last + 1))  # refuses a run past a saved Program's cues
        for at in range(0, count, self._piece_samples):
            part, kept = slice(at, min(count, at + self._piece_samples)), len(self._kept)
            words = np.zeros((kept + part.stop - at, self._board.size.inputs), WORD)
            words[:kept] = self._kept
            for port, sent in enumerate(inputs):
                if sent is not None:
                    words[kept:, port] = self._words(port, sent[part])
            received = self._piece(words)
            for port, output in enumerate(outputs):
                _unpack(received[:, port], program.outputs[port].full_scale, output[part])

    def _words(self, port: int, sent: PortSamples) -> Words:
        if sent.ndim == 1:
            scale = np.float32(FULL_SCALE / self.program.inputs[port].full_scale)
            with np.errstate(over="ignore"):
                parts = np.ascontiguousarray(sent).view(np.float32) * scale
            # The usual case, which has nothing to count. A NaN fails it.
            fits = parts.min() > -FULL_SCALE and parts.max() < FULL_SCALE - 1
            sent = np.rint(parts, out=parts).reshape(-1, 2) if fits else self._quantized(port, sent)
        if sent.dtype != _HALF or sent.strides[1] != _HALF.itemsize:
            sent = np.ascontiguousarray(sent, _HALF)
        return sent.view(WORD)[:, 0]

    def _piece(self, inputs: Words) -> Words:
        """The outputs for those `inputs` that follow the kept ones."""
        board, program, now = self._board, self.program, self.time
        count = len(inputs) - len(self._kept)
        outputs = np.empty((len(inputs), board.size.outputs), WORD)
        missing = np.ones(len(inputs), np.bool_)
        missing[:-count] = False
        origin = now - len(self._kept)  # the time of their first rows

        def stream(first: int, stop: int) -> Counts:
            rows = slice(first - origin, stop - origin)
            return self._stream(first, inputs[rows], outputs[rows], missing[rows])

        def replay(needed: int, stop: int) -> Counts:
            first = max(self._start, lead_in(program, needed))
            self._load(first)
            self.replays += 1
            return stream(first, stop)

        was_ours, board.user = board.user is self, None
        if not was_ours:
            self._counted = replay(now, now)
        counted = stream(now, now + count)
        clipped, fruitless = counted - self._counted, 0
        while gaps := np.count_nonzero(missing):
            counted = replay(origin + int(missing.argmax()), now + count)
            fruitless = fruitless + 1 if np.count_nonzero(missing) == gaps else 0
            if fruitless == ATTEMPTS:
                raise board.too_lossy()

        board.user, self._counted, self.time = self, counted, now + count
        self._kept = inputs[-(program.reach(self.time) + program.frame) :]
        self.clipped_rotators += int(clipped[0])
        self.clipped_gains += int(clipped[1])
        self.clipped += clipped[2:-1]
        self.clipped_impairments += int(clipped[-1])
        return outputs[-count:]

    def _load(self, start: int) -> None:
        self._loader = loader = Loader(self._board.size, self.program, start)
        writes = [*loader.load(), *self._also]
        writes += [w for cue in loader.cues(loader.frames_due(start)) for w in cue.writes]
        self._board.user = None
        self._board.write(restart(BoardSource.HOST, writes))

    def _stream(
        self, first: int, inputs: Words, outputs: Words, missing: NDArray[np.bool_]
    ) -> Counts:
        """Fill the rows of `outputs` that are `missing`, as far as replies come."""
        board, frame, words = self._board, self.program.frame, self._board.size.outputs
        cues = self._loader.cues(self._loader.frames_due(first + len(inputs)))
        # Each cue goes as late as it may, so that the queue never holds more than it was built for.
        due = {(cue.frame - 1) * frame - first: cue for cue in cues}
        requests = []
        for start, stop in pairwise(sorted({0, *due, len(inputs)})):
            if start in due:
                requests.append(board.write_requests(due[start].writes))
            requests.append(RequestList.of_samples(inputs[start:stop], self._per_request, words))
        replies = board.exchange(RequestList.joined([*requests, self._counter_requests]))
        arrived, counters = np.split(replies.words, [outputs.size])
        if replies.came.all() and missing.all():
            outputs[:], missing[:] = arrived.reshape(outputs.shape), False
            return self._clipping(counters.tolist())
        came, counted = np.split(replies.words_that_came, [outputs.size])
        came = came[::words] & missing
        np.copyto(outputs, arrived.reshape(outputs.shape), where=came[:, None])
        missing ^= came
        return self._clipping(counters.tolist() if counted.all() else board.read(*self._counters))

    def _clipping(self, counters: Sequence[int]) -> Counts:
        """What has clipped: in the rotators, the gains, each output and any impairments."""
        status, late, *clipped = counters
        if late or status & Status.CUE_OVERFLOW:
            raise CheckError(
                f"the board's cue queue could not keep up near sample {self.time:,}. Build a core "
                "for this scenario."
            )
        return np.array(clipped, dtype=np.int64)


def _unpack(words: Words, full_scale: float, output: PortSamples) -> None:
    if output.ndim == 2:
        output.view(WORD)[:, 0] = words
    else:
        scale = np.float32(full_scale / FULL_SCALE)
        halves = np.ascontiguousarray(words).view(_HALF).reshape(-1, 2)
        np.multiply(halves, scale, out=output[:, None].view(np.float32))
