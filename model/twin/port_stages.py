"""What the twin does to a port's words before and after the channel, as passes of their own."""

from collections.abc import Callable, Iterable
from itertools import pairwise

import numpy as np

from fadeforge.model.program.executor import Executor
from fadeforge.model.program.formats import Integers, Samples
from fadeforge.model.program.program import Program
from fadeforge.model.program.resamplers import Resamplers
from fadeforge.model.twin import resampling
from fadeforge.model.twin.port_pass import PortPass
from fadeforge.model.twin.state import PORT_FIELDS, address_of

Share = Callable[..., Iterable[Integers]]  # `map`, on any threads

_PIECE = 1 << 15  # samples: what one pass leaves is still in the cache for the next
_PIECE_A_THREAD = 1 << 18  # threads must meet between passes, so their pieces are longer
_FIELDS = len(PORT_FIELDS)


def has_stages(program: Program) -> bool:
    return program.impaired or bool(program.clocks)


class PortStages:
    """Ports are numbered as the kernel's are: the inputs, and then the outputs.

    One with no stage is read or written by the channel's kernel itself, where it lies.
    """

    def __init__(self, program: Program, threads: int) -> None:
        self._inputs, self._threads = len(program.inputs), threads
        self._piece = _PIECE if threads == 1 else _PIECE_A_THREAD * threads
        self._resamplers = {
            name: Resamplers(side, resampling.interpolate) for name, side in program.clocks.sides()
        }
        self._passes = {
            number: PortPass(program, port, receiving=number >= self._inputs)
            for number, port in enumerate((*program.inputs, *program.outputs))
            if port.impairments or ("inputs", "outputs")[number >= self._inputs] in self._resamplers
        }

    def run(
        self,
        twin: Executor,
        ports: list[int],
        samples: int,
        channel: Callable[[list[int], int], None],
        share: Share,
    ) -> None:
        """`ports` has the PORT_FIELDS of each, and `channel` takes the same and a count."""
        twin.program.check_clocks(twin.time + samples)
        words = np.empty((len(self._passes), min(samples, self._piece), 2), np.int16)
        for done in range(0, samples, self._piece):
            time, count = twin.time, min(self._piece, samples - done)
            outer = ports.copy()
            for at in range(0, len(ports), _FIELDS):
                outer[at] += done * ports[at + 1]
            between = dict(zip(self._passes, words[:, :count], strict=True))  # by port
            inner = outer.copy()
            for port, own in between.items():
                inner[port * _FIELDS : (port + 1) * _FIELDS] = _fields(own)
            for port in (port for port in between if port < self._inputs):
                self._pass(twin, port, outer, inner, time, count, share)
            self._resample(twin, "inputs", time, between, range(self._inputs))
            channel(inner, count)
            self._resample(
                twin, "outputs", time, between, range(self._inputs, len(ports) // _FIELDS)
            )
            for port in (port for port in between if port >= self._inputs):
                self._pass(twin, port, inner, outer, time, count, share)

    def _resample(
        self, twin: Executor, side: str, time: int, words: dict[int, Samples], ports: range
    ) -> None:
        if resamplers := self._resamplers.get(side):
            twin.clipped_impairments += resamplers.process(time, map(words.__getitem__, ports))

    def _pass(
        self,
        twin: Executor,
        port: int,
        sources: list[int],
        targets: list[int],
        time: int,
        count: int,
        share: Share,
    ) -> None:
        ends = [fields[port * _FIELDS : (port + 1) * _FIELDS] for fields in (sources, targets)]

        def run(part: tuple[int, int]) -> Integers:
            first, stop = part
            source, target = ((at + first * stride, stride, kind) for at, stride, kind in ends)
            return self._passes[port].run(source, target, time + first, stop - first)

        parts = min(self._threads, count // _PIECE)
        bounds = pairwise(count * part // parts for part in range(parts + 1))
        counts = np.sum(list(share(run, bounds)), axis=0) if parts > 1 else run((0, count))
        clipped, invalid, saturated = counts.tolist()
        twin.clipped_impairments += saturated
        if clipped or invalid:
            twin.clipped_inputs[port] += clipped
            twin.invalid_inputs[port] += invalid


def _fields(words: Samples) -> tuple[int, int, int]:
    return address_of(words), words.strides[0], False
