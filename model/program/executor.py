"""What the golden model, the twin, the simulated core and a board have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fadeforge.model.program.formats import FULL_SCALE, Samples
from fadeforge.model.program.program import Program
from fadeforge.model.program.tables import Tables

PortSamples = NDArray[Any]  # complex64[time] in units of `full_scale`, or int16[time, (I, Q)]


class Executor(ABC):
    """Runs a Program from `start`, the first sample of a frame, with empty delay lines.

    A new executor needs only `process`. To seek, start at `lead_in(program, sample)`, feed the
    input from there and drop the output before `sample`.
    """

    def __init__(self, program: Program, start: int = 0) -> None:
        if start < 0 or start % program.frame:
            raise ValueError(f"sample {start} is not the start of a frame")
        self.program = program
        self.time = start  # the next sample
        self.clipped = np.zeros(len(program.outputs), dtype=np.int64)  # samples, by output
        self.clipped_rotators = 0  # samples
        self.clipped_impairments = 0  # samples, once for each stage that saturated
        self.clipped_gains = 0  # knots; an executor may count some that it has not used yet
        # By input: the floats that were beyond full scale, and those that were NaN or infinite.
        self.clipped_inputs, self.invalid_inputs = np.zeros((2, len(program.inputs)), np.int64)

    @abstractmethod
    def process(self, samples: Samples) -> Samples:
        """[time, input, (I, Q)] to as many samples of [time, output, (I, Q)]."""

    def process_into(
        self, inputs: Sequence[PortSamples | None], outputs: Sequence[PortSamples]
    ) -> None:
        """As `process`, with an array for each port. None is a silent input. A NaN is read as 0."""
        samples = np.zeros((len(outputs[0]), len(inputs), 2), np.int16)
        for port, sent in enumerate(inputs):
            if sent is not None:
                samples[:, port] = sent if sent.ndim == 2 else self._quantized(port, sent)
        received = self.process(samples)
        for port, output in enumerate(outputs):
            if output.ndim == 2:
                output[:] = received[:, port]
            else:
                scale = np.float32(self.program.outputs[port].full_scale / FULL_SCALE)
                output.real, output.imag = received[:, port].T * scale

    def bursts(self, times: Sequence[int], samples: Samples) -> Samples | None:
        """[burst, time, output, (I, Q)]: the same samples sent at each of `times`, after silence.

        `time` is left at the end of the last. An executor that cannot seek gives None.
        """
        return None

    def present_tables(self) -> Tables:
        """A copy of the tables that made the latest sample."""
        return self.program.tables_before(-(-self.time // self.program.frame))

    def close(self) -> None:  # noqa: B027 (most executors hold nothing)
        """Release threads, processes or ports."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _quantized(self, port: int, floats: PortSamples) -> Samples:
        """In single precision, as the twin does it, so that every engine gets the same integers."""
        scale = np.float32(FULL_SCALE / self.program.inputs[port].full_scale)
        parts = np.stack([floats.real, floats.imag], axis=1)
        self.invalid_inputs[port] += np.count_nonzero(~np.isfinite(floats))
        with np.errstate(over="ignore"):
            whole = np.rint(np.nan_to_num(parts) * scale)
        limited: Samples = np.clip(whole, -FULL_SCALE, FULL_SCALE - 1).astype(np.int16)
        self.clipped_inputs[port] += np.count_nonzero((limited != whole).any(axis=1))
        return limited


Launch = Callable[[Program, int], Executor]  # from a Program and the first sample of a frame


def lead_in(program: Program, sample: int) -> int:
    """The latest start from which an executor's delay lines are right at `sample`."""
    return max(0, sample - program.reach(sample)) // program.frame * program.frame
