"""A link's taps as its ports see them, through the resamplers of their clock offsets."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from fadeforge.model.program import Program, clocks
from fadeforge.model.program.formats import Integers
from fadeforge.model.program.resamplers import windows

Taps = tuple[Integers, NDArray[np.complex128]]  # delays [time, tap] and gains [seed, time, tap]


class LinkResamplers:
    """Of one input and one output. Each tap of the channel becomes `spread` taps in a row."""

    def __init__(self, program: Program, source: int, target: int) -> None:
        self._program = program
        self._sending = program.clocks.inputs, source
        self._receiving = program.clocks.outputs, target
        ends = self._sending, self._receiving
        self.spread = int(np.prod([side.taps for side, port in ends if side and side.steps[port]]))

    def around(self, channel: Callable[[Integers], Taps], times: Integers) -> Taps:
        """`channel` gives the taps between the resamplers, at any times."""
        if not (self._program.clocks and len(times)):
            return channel(times)
        self._program.check_clocks(int(times.max()) + 1)
        late, heard = _filters(*self._receiving, times)  # [time, receiver's tap]
        delays, gains = channel(np.maximum(times[:, None] - late, 0).ravel())
        taps = delays.shape[1]
        delays = delays.reshape(*late.shape, taps) + late[..., None]
        gains = gains.reshape(len(gains), *late.shape, taps) * heard[..., None]
        early, sent = _filters(*self._sending, times[:, None, None] - delays)
        # From [time, receiver's tap, tap, transmitter's tap], with each tap's together.
        delays = (delays[..., None] + early).swapaxes(1, 2).reshape(len(times), -1)
        gains = (gains[..., None] * sent).swapaxes(2, 3).reshape(len(gains), len(times), -1)
        return delays, gains


def _filters(
    side: clocks.Resampling | None, port: int, times: Integers
) -> tuple[Integers, NDArray[np.float64]]:
    """[..., tap]: the delays and the weights that make a port's samples at these times."""
    if not (side and side.steps[port]):
        return np.full((*times.shape, 1), side.delay if side else 0), np.ones((*times.shape, 1))
    newest, phase = windows(side, port, times)
    weights = clocks.filters(side.taps)[phase] / (1 << clocks.COEFFICIENT_BITS)
    return np.maximum(newest, 0)[..., None] + np.arange(side.taps), weights
