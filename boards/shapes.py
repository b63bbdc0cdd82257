"""How many taps a board holds for a network of a given shape, before any link is planned."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, product

import numpy as np

from fadeforge.boards.catalogue import Board
from fadeforge.boards.fit import holds
from fadeforge.hw.size import ROW_BITS
from fadeforge.model.compiler.frequencies import knot_spacing_bits
from fadeforge.model.network.parts import Network, Node
from fadeforge.model.program import Port, Program, formats
from fadeforge.model.program.tables import CONSTANT, Tables

_RESOLUTION = 1.02


@dataclass(frozen=True)
class NetworkShape:
    """What sizes a core: the (output, input) `pairs` that have links, which share the taps evenly,
    the longest `delay` in seconds, and the highest `doppler` in Hz.
    """

    sample_rate: float
    pairs: tuple[tuple[int, int], ...]
    delay: float
    doppler: float
    rice: bool = False  # every tap has a steady part as well as its fading

    @classmethod
    def of(cls, network: Network) -> "NetworkShape":
        """Assumes Rician taps, as the `optimal` planner may make."""
        inputs, outputs = _antennas(network.transmitters), _antennas(network.receivers)
        links = network.links
        pairs = (pair for k in links for pair in product(outputs[k.target], inputs[k.source]))
        delay = max(link.delay + path.delay for link in links for path in link.profile.paths)
        doppler = max(link.doppler or 0.0 for link in links)
        return cls(network.sample_rate, tuple(pairs), delay, doppler, rice=True)

    def program(self, taps: int) -> Program:
        """A stand-in Program with this many taps. It needs the same core, but cannot be run."""
        output, source = np.resize(np.array(self.pairs), (taps, 2)).T
        spacing = int(knot_spacing_bits(self.doppler, self.sample_rate))
        spectrum = np.tile([0, CONSTANT][: 1 + self.rice], taps)
        outputs, inputs = ((Port("node"),) * (1 + max(at)) for at in zip(*self.pairs, strict=True))
        tables = Tables.of(
            process_spectrum=spectrum,
            process_spacing=np.full_like(spectrum, spacing),
            process_step=(spectrum != CONSTANT) * self._step(),
            process_random_phase=spectrum == CONSTANT,
            mix_tap=np.arange(len(spectrum)) // (1 + self.rice),
            mix_process=np.arange(len(spectrum)),
            tap_source=source,
            tap_output=output,
            tap_delay=np.full(taps, math.ceil(self.delay * self.sample_rate)),
            tap_spacing=np.full(taps, spacing),
            noise_mantissa=np.ones(len(outputs)),
        )
        spectra = np.zeros((1, formats.FILTER_LENGTH), dtype=np.int64)
        return Program(self.sample_rate, inputs, outputs, tables, spectra)

    def _step(self) -> int:
        points_a_sample = formats.OVERSAMPLING * self.doppler / self.sample_rate
        return round(points_a_sample * (1 << formats.POSITION_BITS))

    def most_taps(self, board: Board, *, utmost: bool = False) -> int:
        """The SDRAM counts only if nothing fits without it: real taps are not all so late."""

        def most(sdram: bool) -> int:
            fits = partial(holds, board=board, utmost=utmost, sdram=sdram)
            return largest(lambda taps: fits(self.program(taps)), 1 << (ROW_BITS - 2))

        return most(sdram=False) or most(sdram=True)


# The columns of the table of boards: one link at each rate, with a Doppler that is usual there.
USUAL_SHAPES = tuple(
    NetworkShape(rate, ((0, 0),), 10e-6, doppler)
    for rate, doppler in ((48e3, 1.0), (1.92e6, 100.0), (30.72e6, 500.0))
)


def largest(allowed: Callable[[int], bool], most: int) -> int:
    """The last count up to `most` that is allowed, within a few percent, or else 0."""
    low, high = 0, most + 1
    while high > max(low + 1, low * _RESOLUTION):
        middle = max(low + 1, math.isqrt(max(1, low) * high))
        low, high = (middle, high) if allowed(middle) else (low, middle)
    return low


def _antennas(nodes: list[Node]) -> dict[str, range]:
    stops = accumulate(node.antennas for node in nodes)
    return {n.name: range(stop - n.antennas, stop) for n, stop in zip(nodes, stops, strict=True)}
