"""A run, of which any stretch can be computed alone, in constant memory."""

import time
from collections import Counter
from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from dataclasses import dataclass

from fadeforge.model.program import Program
from fadeforge.recordings.pipe import Pipe
from fadeforge.runtime.clipping import Clipping
from fadeforge.runtime.feed import Feed, FeedReader
from fadeforge.runtime.runner import Runner, Signals

_BLOCK_VALUES = 1 << 21  # samples times ports, for each thread: 16 MB as floats
_BLOCK_SAMPLES = (1 << 10, 1 << 17)


@dataclass(frozen=True)
class OutputBlock:
    """Some consecutive samples of every receiver."""

    samples: int
    outputs: Mapping[str, Signals]
    clipping: Clipping
    seconds: float  # in the engine


@dataclass(frozen=True)
class Job:
    """The output from `start` on. The feeds fall silent at `input_stop`, and with `flush` the
    output goes on until the delay lines are empty.

    `input_stop` is None for one feed on a pipe, whose end is learnt on reaching it.
    """

    program: Program
    feeds: Mapping[str, Feed]
    start: int
    input_stop: int | None
    flush: bool
    block: int  # samples in each call of the engine
    pairs: bool = False  # whether the outputs are int16

    def __post_init__(self) -> None:
        if self.input_stop is not None:
            self.program.check_clocks(self.stop)  # before anything is written

    @property
    def stop(self) -> int:
        """Where the output ends. For a pipe, only once it has been read to its end."""
        end = self._input_end()
        assert end is not None
        return end + self._tail(end)

    def blocks(
        self,
        start_runner: Callable[[Program, int], Runner],
        start: int | None = None,
        stop: int | None = None,
    ) -> Generator[OutputBlock, None, None]:
        """The whole output, or a stretch of it, with the same bits either way."""
        start = self.start if start is None else start
        with closing(start_runner(self.program, start)) as runner:
            readers = {
                node: FeedReader(feed, runner.time)
                for node, feed in self.feeds.items()
                if node in runner.transmitters
            }
            while runner.time < start:
                self._next(runner, readers, start)
            while block := self._next(runner, readers, stop):
                yield block

    def _tail(self, end: int) -> int:
        return self.program.reach(end) if self.flush else 0

    def _input_end(self) -> int | None:
        if self.input_stop is not None:
            return self.input_stop
        (feed,) = self.feeds.values()
        return feed.source.samples

    def _next(
        self, runner: Runner, readers: Mapping[str, FeedReader], stop: int | None
    ) -> OutputBlock | None:
        now = runner.time
        if not (count := self._count(now, stop)):
            return None
        for feed in self.feeds.values():
            if isinstance(feed.source, Pipe):
                count = feed.source.ready(count, feed.sample_rate)
        end = self._input_end()
        live = readers if end is None or now < end else {}
        inputs = {node: reader.read(count) for node, reader in live.items()}
        count = min(count, self._count(now, stop))  # a pipe may just have ended
        if not count:
            return None
        if now == self._input_end():
            inputs = {}
        began = time.perf_counter()
        outputs = runner.process({n: x[:count] for n, x in inputs.items()}, count, self.pairs)
        seconds = time.perf_counter() - began
        made_analytic = Counter({node: reader.take_clipped() for node, reader in live.items()})
        return OutputBlock(
            count, outputs, runner.take_clipping() + Clipping(made_analytic), seconds
        )

    def _count(self, now: int, stop: int | None) -> int:
        """The length of the next block, which does not cross the end of the input."""
        limits = [now + self.block] if stop is None else [now + self.block, stop]
        if (end := self._input_end()) is not None:
            limits.append(end if now < end else end + self._tail(end))
        return max(0, min(limits) - now)


def default_block(program: Program, threads: int = 1) -> int:
    """Long enough to hide the cost of a call, and short enough to stay in the caches."""
    shortest, longest = _BLOCK_SAMPLES
    ports = len(program.inputs) + len(program.outputs)
    return min(max(_BLOCK_VALUES // ports, shortest), longest) * min(threads, 4)
