"""Runs a Program on any executor: by node, from any sample, and through changes of Program."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fadeforge.model.program import Port, Program
from fadeforge.model.program.executor import Launch, PortSamples, lead_in
from fadeforge.model.program.formats import Samples
from fadeforge.model.support.errors import InputError
from fadeforge.runtime.clipping import NO_CLIPPING, Clipping

Signals = NDArray[Any]  # one node's: complex64[time, antenna] or int16[time, antenna, (I, Q)]

_SILENCE_AT_ONCE = 1 << 14  # samples


class PastInput(NamedTuple):
    """What each node sent from the sample `start` to the sample `stop`."""

    start: int
    stop: int
    inputs: Mapping[str, Signals]


def ports_by_node(ports: Iterable[Port]) -> dict[str, list[int]]:
    """The index of each antenna. Inputs that the host makes belong to no user's node."""
    nodes: dict[str, list[int]] = {}
    for index, port in enumerate(ports):
        if port.generator is None:
            nodes.setdefault(port.node, []).append(index)
    return nodes


class Runner:
    """It starts early enough to fill its delay lines by `sample`: see `skip_to`."""

    def __init__(self, launch: Launch, program: Program, sample: int = 0) -> None:
        self.transmitters = ports_by_node(program.inputs)
        self.receivers = ports_by_node(program.outputs)
        self.peaks: dict[str, float] = {}  # the largest I or Q of each input that has clipped
        self._launch, self._clipping = launch, NO_CLIPPING
        self._counted: list[int] = []  # the executor's counters, at the last look
        self._start(program, sample)

    @property
    def program(self) -> Program:
        return self.executor.program

    @property
    def time(self) -> int:
        """The next sample."""
        return self.executor.time

    def process(
        self, inputs: Mapping[str, Signals], count: int, pairs: bool = False
    ) -> dict[str, Signals]:
        """`count` samples for each receiver: int16 if `pairs`. A node with no input is silent."""
        outputs = self._process(inputs, count, pairs)
        if self._clipping.invalid:
            node = next(iter(self.take_clipping().invalid))
            raise InputError(
                f"the input of {node} holds NaN or infinite samples. Replace them with numbers."
            )
        return outputs

    def process_into(self, sources: list[PortSamples | None], sinks: Sequence[PortSamples]) -> None:
        """As the executor's own, but it makes the disturbances, whose `sources` are None."""
        executor = self.executor
        for port, read in self._generators.items():
            sources[port] = read(executor.time, len(sinks[0]))
        executor.process_into(sources, sinks)
        if np.count_nonzero(executor.clipped_inputs) or np.count_nonzero(executor.invalid_inputs):
            self._note_bad_inputs(sources)

    def skip_to(self, sample: int, past: Iterable[PastInput] = ()) -> None:
        """Run up to `sample` on the `past`, silent in its gaps. Nothing is kept or counted."""
        counted = self.take_clipping()
        for start, stop, inputs in (*past, PastInput(sample, sample, {})):
            while self.time < start:
                self._process({}, min(start - self.time, _SILENCE_AT_ONCE))
            if (count := min(stop, sample) - self.time) > 0:
                unread = slice(self.time - start, self.time - start + count)
                self._process({node: sent[unread] for node, sent in inputs.items()}, count)
        self.take_clipping()
        self._clipping = counted

    def switch(self, program: Program, past: Iterable[PastInput]) -> None:
        """Go on with another Program of the same ports. If the launch fails, nothing changes.

        It takes a new executor, whose delay lines are filled from the `past`. So the bits are
        those of a seek in that Program, on every executor alike.
        """
        old = self.executor
        self._clipping = self.take_clipping()
        if not old.time:  # a change at time 0 is no cue, but part of the initial tables
            program = replace(program, tables=program.tables_before(0))
        self._start(program, old.time)
        old.close()
        self.skip_to(old.time, past)

    def take_clipping(self) -> Clipping:
        """What has clipped since the last call."""
        clipping, self._clipping = self._clipping, NO_CLIPPING
        before, self._counted = self._counted, self._counts()
        if before == self._counted:
            return clipping
        rotators, gains, impaired, *outputs = np.subtract(self._counted, before).tolist()
        return clipping + Clipping(
            Counter(), _by_node(self.program.outputs, outputs), rotators, gains, Counter(), impaired
        )

    def close(self) -> None:
        self.executor.close()

    def _start(self, program: Program, sample: int) -> None:
        generators = _generators(program)
        self.executor = self._launch(program, lead_in(program, sample))
        self._generators, self._counted = generators, self._counts()

    def _process(
        self, inputs: Mapping[str, Signals], count: int, pairs: bool = True
    ) -> dict[str, Signals]:
        sources: list[PortSamples | None] = [None] * len(self.executor.program.inputs)
        for node, signals in inputs.items():
            for antenna, port in enumerate(self.transmitters[node]):
                sources[port] = signals[:, antenna]
        shape, dtype = ((2,), np.int16) if pairs else ((), np.complex64)
        outputs: dict[str, Signals] = {}
        sinks: dict[int, PortSamples] = {}
        for node, ports in self.receivers.items():
            outputs[node] = np.empty((count, len(ports), *shape), dtype)
            sinks |= {port: outputs[node][:, antenna] for antenna, port in enumerate(ports)}
        if count:
            self.process_into(sources, [sinks[port] for port in range(len(sinks))])
        return outputs

    def _counts(self) -> list[int]:
        executor = self.executor
        inside = executor.clipped_rotators, executor.clipped_gains, executor.clipped_impairments
        return [*inside, *executor.clipped.tolist()]

    def _note_bad_inputs(self, sources: Sequence[PortSamples | None]) -> None:
        ports = self.program.inputs
        clipped, invalid = self.executor.clipped_inputs, self.executor.invalid_inputs
        for port, source, count in zip(ports, sources, clipped, strict=True):
            if count and source is not None:
                parts = np.abs([source.real, source.imag])
                peak = float(parts.max(initial=0, where=np.isfinite(parts)))
                self.peaks[port.node] = max(peak, self.peaks.get(port.node, 0))
        self._clipping += Clipping(_by_node(ports, clipped), invalid=_by_node(ports, invalid))
        clipped[:] = invalid[:] = 0


def _generators(program: Program) -> dict[int, Callable[[int, int], Samples]]:
    """How to read each input that the host makes: (first sample, count) to its samples."""
    ports = {n: port for n, port in enumerate(program.inputs) if port.generator is not None}
    if not ports:
        return {}
    from fadeforge.model.network.disturbances import generator_for  # most Programs have none

    return {index: generator_for(program, port).read for index, port in ports.items()}


def _by_node(ports: Sequence[Port], counts: Iterable[int]) -> Counter[str]:
    total: Counter[str] = Counter()
    for port, count in zip(ports, counts, strict=True):
        total[port.node] += int(count)
    return +total
