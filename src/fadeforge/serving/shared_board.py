"""Every receiver's samples from one board, which has one clock for all its ports.

So the receivers keep in step while they can. One that has waited for the others goes ahead alone,
since they may be waiting for its radio. The board is then loaded again for those left behind.
"""

import math
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol

from fadeforge.model.program import Program
from fadeforge.model.program.executor import Launch
from fadeforge.runtime.clipping import Clipping
from fadeforge.serving.channel_part import ChannelPart
from fadeforge.serving.receiver import ReceiverChannel
from fadeforge.serving.timeline import Timeline

_PATIENCE = 0.05  # seconds
_TURN = 0.25  # seconds between looks at the sockets, however slow the board's wire is
_TURN_STEP = 256  # samples: whole beats, on a core that takes several a clock


class BoardAccess(Protocol):
    def check_fit(self, program: Program, sample: int) -> None:
        """Refuse a Program that the board could not run from this sample on."""

    def launcher(self, program: Program) -> Launch:
        """For this Program, and what live changes make of it."""


class SharedBoard:
    def __init__(
        self, launch: Launch, timeline: Timeline, receivers: Sequence[ReceiverChannel]
    ) -> None:
        self._launch, self._timeline, self._receivers = launch, timeline, receivers
        self._part = self._part_for(receivers)
        self._turn = _TURN_STEP
        self._waiting_since: float | None = None
        self._patience = _PATIENCE

    def advance(self, reach: Callable[[ReceiverChannel], int]) -> bool:
        """Run once, if any receiver can `reach` past its time. Returns whether it ran."""
        stops = {receiver: reach(receiver) for receiver in self._receivers}
        if not (ready := [receiver for receiver, stop in stops.items() if stop > receiver.time]):
            self._waiting_since = None
            return False
        start = min(receiver.time for receiver in ready)
        group = [receiver for receiver in ready if receiver.time == start]
        if any(receiver.time <= start and receiver not in group for receiver in stops):
            self._waiting_since = self._waiting_since or time.monotonic()
            if time.monotonic() - self._waiting_since < self._patience:
                return False
            self._patience = 0  # radios that take turns would otherwise wait at each
        elif len(group) == len(stops):
            self._patience = _PATIENCE
        self._waiting_since = None
        ahead = min((r.time for r in stops if r.time > start), default=math.inf)
        self._run(group, int(min(ahead, self._turn_end(start), *(stops[r] for r in group))))
        return True

    def _turn_end(self, start: int) -> int:
        return start - start % _TURN_STEP + self._turn

    def _run(self, group: list[ReceiverChannel], stop: int) -> None:
        start, part = group[0].time, self._part
        if (part.runner.time, part.hearers) != (start, [receiver.radio for receiver in group]):
            self._part = part = self._part_for(group)
        began = time.monotonic()
        part.advance(stop)
        spent = max(time.monotonic() - began, 1e-4)
        if spent > _TURN or stop == self._turn_end(start):
            self._turn = _TURN_STEP * math.ceil((stop - start) * _TURN / spent / _TURN_STEP)
        clipping = part.runner.take_clipping()
        for receiver in group:
            # Each counts the inputs and its own output. What is inside the core counts once.
            name = receiver.radio.name
            own = clipping if receiver is group[0] else Clipping(invalid=clipping.invalid)
            outputs = +Counter({name: clipping.outputs[name]})
            receiver.count(replace(own, inputs=clipping.inputs, outputs=outputs), part.runner.peaks)
            receiver.time = stop

    def _part_for(self, group: Sequence[ReceiverChannel]) -> ChannelPart:
        """It is the whole Program, since the core's ports were sized for that."""
        sources = [*dict.fromkeys(radio for receiver in group for radio in receiver.sources)]
        hearers, start = [receiver.radio for receiver in group], group[0].time
        timeline = self._timeline
        return ChannelPart(timeline, self._launch, timeline.program, sources, hearers, start)
