"""One executor, from the transmitters' backlogs to those of some receivers."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from fadeforge.model.program import Program
from fadeforge.model.program.executor import Launch, lead_in
from fadeforge.runtime.runner import PastInput, Runner
from fadeforge.serving.backlog import Signal
from fadeforge.serving.radios import Radio
from fadeforge.serving.timeline import Timeline, Version


class ChannelPart:
    """Makes what `hearers` get from `sources`, from the sample `start` on.

    It runs the `program_of` each version of the timeline. Any other input of that is silent, and
    any other output is dropped.
    """

    def __init__(
        self,
        timeline: Timeline,
        launch: Launch,
        program_of: Callable[[Version], Program],
        sources: Sequence[Radio],
        hearers: Sequence[Radio],
        start: int = 0,
    ) -> None:
        self.hearers, self._sources, self._program_of = hearers, sources, program_of
        self._timeline, self._version = timeline, timeline.version_at(start)
        program = program_of(self._version)
        self.runner = Runner(launch, program, start)
        self.runner.skip_to(start, self._past(program, start))
        tx, rx = (
            {r.name: r.tx.endpoints for r in sources},
            {r.name: r.rx.endpoints for r in hearers},
        )
        self._inputs = [
            tx[p.node][p.antenna].backlog if p.node in tx and p.generator is None else None
            for p in program.inputs
        ]
        self._outputs = [
            rx[p.node][p.antenna].backlog if p.node in rx else None for p in program.outputs
        ]
        # One transmitter's messages can be read where they lie. Several seldom end together.
        self._lone = sources[0].tx.endpoints[0].backlog if len(sources) == 1 else None

    def advance(self, stop: int) -> None:
        timeline, runner = self._timeline, self.runner
        while (time := runner.time) < stop:
            if timeline.has_changed and (version := timeline.version_at(time)) != self._version:
                program = self._program_of(version)
                runner.switch(program, self._past(program, time))
                self._version = version
            made = self._make(time, int(min(stop, timeline.next_after(time))))
            for backlog, samples in zip(self._outputs, made, strict=True):
                if backlog:
                    backlog.append(samples)

    def _past(self, program: Program, stop: int) -> Iterator[PastInput]:
        start = lead_in(program, stop)
        yield PastInput(start, stop, {r.name: r.sent(start, stop) for r in self._sources})

    def _make(self, start: int, stop: int) -> list[Signal]:
        first, lone = start, self._lone
        outputs = [np.empty(stop - first, np.complex64) for _ in self._outputs]
        while start < stop:
            end = min(stop, lone.piece_end(start)) if lone and lone.end > start else stop
            self.runner.process_into(
                [backlog.read(start, end) if backlog else None for backlog in self._inputs],
                [output[start - first : end - first] for output in outputs],
            )
            start = end
        return outputs
