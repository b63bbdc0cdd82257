"""A run that keeps the last of its input, so that it can be changed or copied as it goes."""

from collections import deque
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from fadeforge.model.compiler.plan import Plan
from fadeforge.model.program import Program
from fadeforge.model.program.executor import Launch
from fadeforge.runtime.runner import PastInput, Runner, Signals
from fadeforge.runtime.warning import warn

if TYPE_CHECKING:
    from fadeforge.model.compiler.live import Live, LiveChange

_SPARE_HISTORY = 4096  # samples kept beyond the longest delay, for a change that lengthens it


class LiveRunner(Runner):
    """Starts at the sample `start`, after silence. Without its `plan`, a change plans again."""

    def __init__(
        self, launch: Launch, program: Program, start: int = 0, plan: Plan | None = None
    ) -> None:
        self._plan = plan
        self._live: Live | None = None
        self._past: deque[PastInput] = deque()
        self._forgotten = 0  # the input before this sample is no longer held
        super().__init__(launch, program, start)
        self.skip_to(start)

    @property
    def changes(self) -> list[dict[str, Any]]:
        """The keys of each one that was made."""
        return self._live.past if self._live else []

    def process(
        self, inputs: Mapping[str, Signals], count: int, pairs: bool = False
    ) -> dict[str, Signals]:
        start, past = self.executor.time, self._past
        try:
            return super().process(inputs, count, pairs)
        finally:  # a call that is refused or interrupted may have run too
            stop = self.executor.time
            if self.program.clocks:
                self._keep_for(self.program, stop)
            if stop > (first := max(start, stop - self._kept)):
                tails = {n: x[first - start : stop - start].copy() for n, x in inputs.items()}
                past.append(PastInput(first, stop, tails))
                self._forgotten = first if first > start else self._forgotten
                while past[0].stop <= stop - self._kept:
                    self._forgotten = max(self._forgotten, past.popleft().stop)

    def set(self, **keys: Any) -> "LiveChange":
        """Make a change, with the keys of an event."""
        from fadeforge.model.compiler.live import Live  # most runs have no change

        live = self._live.copy() if self._live else Live(self.program, self._plan)
        change = live.set(self.time, keys)
        self.switch(change.program, self._past)
        self._live = live  # only now that the executor has taken the change too
        if self._forgotten > max(0, self.time - (reach := change.program.reach(self.time))):
            warn(
                f"The new delay reaches back {reach} samples, and only "
                f"{self.time - self._forgotten} were kept. Until the delay line has filled, the "
                "rest are silence."
            )
        return change

    def __getstate__(self) -> dict[str, Any]:
        """An executor cannot be copied, but a new one reaches the same state from the past."""
        running = {"executor": (self.program, self.time), "_generators": None}
        return vars(self) | running

    def __setstate__(self, state: dict[str, Any]) -> None:
        program, time = state.pop("executor")
        vars(self).update(state)
        self._start(program, time)
        self.skip_to(time, self._past)

    def _start(self, program: Program, sample: int) -> None:
        super()._start(program, sample)
        self._keep_for(program, sample)

    def _keep_for(self, program: Program, sample: int) -> None:
        self._kept = program.reach(sample) + program.frame + _SPARE_HISTORY
