"""Sample clocks that are off: a resampler at each port, whose delay is a function of time.

    delay[n] = delay + n * step / 2**48                      in samples
    y[n]     = sum over k of c[fraction of delay[n], k] * x[n - whole of delay[n] + ahead - k]

As many samples leave as enter. So a delay that shrinks ends when the filter would need a sample
that has not arrived, and one that grows ends with the delay line.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from fadeforge.model.program.formats import Integers, round_shift
from fadeforge.model.program.tables import MAX_DELAY, check_range
from fadeforge.model.support.errors import InputError
from fadeforge.model.support.units import format_quantity

DELAY_FRACTION_BITS = 48
STEP_BITS = 41  # signed: up to 1/256 of a sample in each sample
COEFFICIENT_BITS = 14  # 2**14 is one
COARSE_BITS, FINE_BITS = 6, 6  # of the fraction: the stored filters, and the steps between two
PHASE_BITS = COARSE_BITS + FINE_BITS
FEWEST_TAPS, MOST_TAPS = 8, 112  # the sum of the longest one's products still fits 32 bits
LONGEST_RESERVE = 1 << 23  # samples
PHASE_SHIFT = DELAY_FRACTION_BITS - PHASE_BITS

_KAISER_BETA = 6.5


@cache
def coarse_filters(taps: int) -> Integers:
    """[65, tap]: a sinc under a Kaiser window, for each 64th of a sample from 0 to 1."""
    fractions = np.linspace(0, 1, (1 << COARSE_BITS) + 1)[:, None]
    lags = np.arange(taps) - (taps // 2 - 1) - fractions
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (2 * lags / taps) ** 2)) / np.i0(_KAISER_BETA)
    return np.asarray(np.rint(np.sinc(lags) * window * (1 << COEFFICIENT_BITS)), dtype=np.int64)


@cache
def filters(taps: int) -> Integers:
    """[phase, tap], newest sample first: straight lines between the coarse filters."""
    coarse, fine = coarse_filters(taps), np.arange(1 << FINE_BITS)[:, None]
    between = round_shift(np.diff(coarse, axis=0)[:, None] * fine, FINE_BITS)
    return np.asarray((coarse[:-1, None] + between).reshape(-1, taps))


@dataclass(frozen=True)
class Resampling:
    """The resamplers of the inputs, or of the outputs. A port whose step is 0 is only delayed.

    Ports after the last step, which are the disturbances, pass as they are.
    """

    taps: int
    delay: int  # samples, at sample 0
    steps: tuple[int, ...]  # by port
    growth: int = 0  # samples by which a core lets a delay grow. It changes no bit

    @property
    def ahead(self) -> int:
        """How many taps are newer than the whole part of the delay."""
        return self.taps // 2 - 1

    def position(self, port: int, sample: int) -> int:
        """The delay of the newest tap, in 2**-48 samples, with the half that rounds the phase."""
        start = (self.delay - self.ahead << DELAY_FRACTION_BITS) + (1 << PHASE_SHIFT - 1)
        return start + self.steps[port] * sample

    def drift(self, port: int) -> float:
        """The samples of delay that each sample adds."""
        return self.steps[port] / (1 << DELAY_FRACTION_BITS)

    def reach(self, sample: int) -> int:
        """The delay of the oldest tap of any port."""
        fastest = self.steps.index(max(self.steps))
        return max(0, self.position(fastest, sample) >> DELAY_FRACTION_BITS) + self.taps - 1

    def end(self, port: int, longest: int = MAX_DELAY) -> int | None:
        """The first sample that a port cannot make, with a delay line of `longest` samples."""
        step, start = self.steps[port], self.position(port, 0)
        if step < 0:
            return start // -step + 1
        room = (longest - self.taps + 2 << DELAY_FRACTION_BITS) - start
        return -(-room // step) if step else None

    def check_run(self, nodes: Sequence[str], stop: int, sample_rate: float) -> None:
        """`nodes` has each port's, and `stop` is the sample after the run's last."""
        for step in (min(self.steps), max(self.steps)):
            port = self.steps.index(step)
            if (end := self.end(port)) is None or stop <= end:
                continue
            slip = (abs(step) * stop >> DELAY_FRACTION_BITS) + 1
            when = f"at sample {end:,} ({end / sample_rate:.6g} s)"
            if step < 0 and slip <= LONGEST_RESERVE:
                needed = format_quantity(slip / sample_rate * 1.006, "s", digits=3)  # rounded up
                raise InputError(
                    f"the clock of {nodes[port]} uses up its reserve of delay {when}. To reach "
                    f'sample {stop:,}, set clock_reserve = "{needed}" or more.'
                )
            raise InputError(
                f"the clock of {nodes[port]} runs out of delay {when}, and no reserve reaches "
                f"sample {stop:,}. Shorten the run, or lower clock_offset."
            )

    def of_ports(self, ports: Sequence[int]) -> "Resampling | None":
        steps = tuple(self.steps[port] for port in ports if port < len(self.steps))
        return replace(self, steps=steps) if steps else None

    def check(self, name: str, ports: int) -> None:
        if not 0 < len(self.steps) <= ports:
            raise InputError(f"{name}.steps has {len(self.steps)} rows, for {ports} ports")
        if self.taps % 2:
            raise InputError(f"{name}.taps must be even")
        fastest = (1 << STEP_BITS - 1) - 1
        for column, values, lowest, highest in (
            ("taps", [self.taps], FEWEST_TAPS, MOST_TAPS),
            ("delay", [self.delay], self.ahead, MAX_DELAY - self.taps),
            ("steps", self.steps, -fastest, fastest),
            ("growth", [self.growth], 0, MAX_DELAY),
        ):
            check_range(f"{name}.{column}", np.array(values, dtype=object), lowest, highest)


@dataclass(frozen=True)
class Clocks:
    """A side on which no clock is off has no resamplers."""

    inputs: Resampling | None = None
    outputs: Resampling | None = None

    def __bool__(self) -> bool:
        return bool(self.inputs or self.outputs)

    def sides(self) -> Iterator[tuple[str, Resampling]]:
        return ((name, side) for name, side in vars(self).items() if side)

    @property
    def latency(self) -> int:
        return sum(side.delay for _, side in self.sides())

    def reach(self, sample: int, channel: int) -> int:
        """Of both sides, around a channel whose longest delay is `channel`."""
        total = channel + sum(side.reach(sample) for _, side in self.sides())
        # While a sample passes through, each side's delay moves by up to 1/256 of that time.
        return total + total // 127 + 2 if self else total

    def of_ports(self, inputs: Sequence[int], outputs: Sequence[int]) -> "Clocks":
        return Clocks(
            self.inputs and self.inputs.of_ports(inputs),
            self.outputs and self.outputs.of_ports(outputs),
        )
