"""Calls of any length, on a core that takes several samples a clock."""

import numpy as np
from numpy.typing import NDArray

from fadeforge.model.program import Program
from fadeforge.model.program.executor import Executor, Launch, lead_in
from fadeforge.model.program.formats import Samples


class WholeBeats(Executor):
    """Gives the executors that `launch` makes only multiples of `count` samples.

    A call that ends inside a beat is filled up with zeros, which no earlier output depends on. The
    next call then starts the core again a little before that beat, with the same inputs. The
    counts of clipped samples include the zeros, and count that beat's own samples twice.
    """

    def __init__(self, launch: Launch, count: int, program: Program, start: int = 0) -> None:
        super().__init__(program, start)
        self._launch, self._count, self._start = launch, count, start
        self._core = launch(program, start)
        self._kept = np.zeros((0, len(program.inputs), 2), dtype=np.int16)  # from `_restart` on

    def process(self, samples: Samples) -> Samples:
        if not len(samples):
            return self._core.process(samples)
        begun = self.time % self._count
        whole = len(self._kept) - begun
        if begun:
            self._core.close()
            self._core = self._launch(self.program, self._restart)
            self._core.process(self._kept[:whole])
        inputs, stop = np.concatenate([self._kept, samples]), self.time + len(samples)
        filled = np.pad(inputs[whole:], ((0, -stop % self._count), (0, 0), (0, 0)))
        before = self._counts()
        outputs = self._core.process(filled)

        self.time = stop  # only now, so that a call that is refused changes nothing
        self._kept = inputs[len(inputs) - (stop - self._restart) :].copy()
        rotators, gains, *clipped = self._counts() - before
        self.clipped_rotators += int(rotators)
        self.clipped_gains += int(gains)
        self.clipped += clipped
        return outputs[begun : begun + len(samples)]

    def close(self) -> None:
        self._core.close()

    @property
    def _restart(self) -> int:
        return max(self._start, lead_in(self.program, self.time - self.time % self._count))

    def _counts(self) -> NDArray[np.int64]:
        core = self._core
        return np.array([core.clipped_rotators, core.clipped_gains, *core.clipped], dtype=np.int64)
