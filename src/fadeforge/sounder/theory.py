"""What a link should measure, from its paths in physical units.

    H(t, f) = sum over components c of u_c(t) * sum over c's rays of gain * exp(-j 2 pi f delay)

Each u_c has unit power, and is a Gaussian process or a steady line. Different ones are
uncorrelated. The same sum over the plan's taps gives the figures that belong to a single tap.
"""

import cmath
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from fadeforge.model.channels.paths import RAY, Shape
from fadeforge.model.compiler.link_plan import LinkPlan
from fadeforge.model.compiler.placement import WHOLE_SAMPLE, Complexes, add_duplicates
from fadeforge.model.compiler.plan import Plan
from fadeforge.model.compiler.wiring import wire
from fadeforge.model.program import formats
from fadeforge.model.program.formats import Integers
from fadeforge.sounder.doppler_theory import autocorrelation, mean_square
from fadeforge.sounder.estimates import Floats, power

BAND_POINTS = 48

_GAUSSIAN_REACH = 1.5  # widths: three sigma


@dataclass(frozen=True)
class Motion:
    """A component's Doppler spectrum: `shape`, stretched to `width` and centred on `shift`.

    With no `shape` it is a single spectral line. With a `shape` and no `width` it is one random
    gain that never changes.
    """

    shift: float  # Hz
    shape: Shape | None = None
    width: float = 0.0  # Hz
    random_phase: bool = False
    is_ray: bool = False  # a line that is one of a cluster's many

    @property
    def reach(self) -> float:
        """How far the spectrum extends on each side of `shift`, in Hz."""
        gaussian = self.shape is not None and self.shape.name == "gaussian"
        return self.width * (_GAUSSIAN_REACH if gaussian else 1.0)

    @property
    def variance(self) -> float:
        """The square of the rms Doppler spread, in Hz squared."""
        return mean_square(self.shape) * self.width**2 if self.shape else 0.0

    def correlation(self, interval: float, count: int, centre: float) -> Complexes:
        """[count]: the autocorrelation every `interval` s, for a receiver tuned to `centre` Hz."""
        turn = np.exp(2j * np.pi * (self.shift - centre) * interval * np.arange(count))
        if self.shape is None:
            return np.asarray(turn)
        return np.asarray(turn * _autocorrelation(self.shape, self.width * interval, count))


@lru_cache(maxsize=256)
def _autocorrelation(shape: Shape, cycles: float, count: int) -> Floats:
    return autocorrelation(shape, np.asarray(cycles * np.arange(count), dtype=np.float64))


def draw(motions: Sequence[Motion], count: int, random: np.random.Generator) -> Complexes:
    """[draw, component]: the components' unit-power values at `count` random instants."""
    shifts = np.array([motion.shift for motion in motions])
    closest = np.diff(np.unique([0.0, *shifts])).min(initial=np.inf)
    turns = np.outer(random.random(count), shifts * min(1e4 / closest, 1e9))
    turns += random.random(turns.shape) * [motion.random_phase for motion in motions]
    values = np.exp(2j * np.pi * (turns % 1))
    fades = np.flatnonzero([motion.shape is not None for motion in motions])
    values[:, fades] = random.normal(0, 0.5**0.5, (count, 2 * len(fades))).view(np.complex128)
    return np.asarray(values)


@dataclass(frozen=True, eq=False)
class TapWeights:
    """The planned taps as a sparse matrix from components to taps. Each array is [entry].

    Entry i adds weight[i] of component[i] to the tap of pair[i] at lag[i] samples.
    """

    motions: tuple[Motion, ...]
    pair: Integers
    lag: Integers
    component: Integers
    weight: Complexes

    @cached_property
    def fades(self) -> NDArray[np.bool_]:
        """[entry]: whether its component is a Gaussian process, and not a line."""
        return np.array([motion.shape is not None for motion in self.motions])[self.component]


class ChannelTheory:
    """The theory of the channel from one node to another: one link, or several in parallel.

    Antenna pairs are numbered rx * (transmit antennas) + tx.
    """

    def __init__(self, plan: Plan, links: Sequence[LinkPlan]) -> None:
        network, first = plan.network, links[0].link
        self.links, self.latency = tuple(links), plan.latency
        self.name = " + ".join(planned.link.name for planned in links)
        self.source, self.target = first.source, first.target
        self.sample_rate, self.band = network.sample_rate, network.band
        self.shape = network.nodes[self.target].antennas, network.nodes[self.source].antennas
        self.pairs = math.prod(self.shape)
        self.changes = any(network.changes(planned.link) for planned in links)
        self.interferes = all(planned.link.role != "signal" for planned in links)
        self.delay_error = max(planned.at_rest.error for planned in links)
        rotates = any(planned.has_rotator for planned in links)
        # Hz: what rounding a rotator's step may leave.
        self.shift_error = rotates * self.sample_rate / (2 << formats.ROTATOR_BITS)

    @cached_property
    def _components(self) -> list[tuple[Motion, Floats, Complexes]]:
        """Each component's motion, its rays' delays, and their gains as [ray, pair]."""
        rays: dict[tuple[object, Motion], list[tuple[float, Complexes]]] = defaultdict(list)
        for planned in self.links:
            for name, motion, delay, gains in self._rays(planned):
                rays[name, motion].append((delay, gains))
        return [
            (motion, np.array([ray[0] for ray in own]), np.array([ray[1] for ray in own]))
            for (_, motion), own in rays.items()
        ]

    def _rays(self, planned: LinkPlan) -> Iterator[tuple[object, Motion, float, Complexes]]:
        link, gain = planned.link, 10 ** (planned.link.gain_db / 20)
        for index, path in enumerate(planned.profile.paths):
            delay, shift = self._delay(planned, path.delay), link.shift + path.shift
            if path.steady_power > 0:
                motion = Motion(shift + path.steady_shift + 0.0, random_phase=path.random_phase)
                amplitude = gain * cmath.rect(math.sqrt(path.steady_power), path.phase)
                factors = link.coupling.factors(path.matrix, path.random_phase)
                for copy, gains in enumerate(self._by_pair(planned, factors)):
                    name = (link.name, index, copy) if path.random_phase else None
                    yield name, motion, delay, amplitude * gains
            if path.scattered_power > 0:
                for number, lobe in enumerate(path.spectrum):
                    factors = link.coupling.factors(lobe.matrix or path.matrix, True)
                    copies, is_ray = self._by_pair(planned, factors), lobe.shape == RAY
                    centre, width = lobe.centre * path.doppler, lobe.width * path.doppler
                    shape = None if is_ray else lobe.shape
                    motion = Motion(shift + centre, shape, width, is_ray, is_ray)
                    size = gain * math.sqrt(path.scattered_power * lobe.power)
                    for source, weight in path.mix or [(-1 - index, 1.0)]:
                        for copy, gains in enumerate(copies):
                            own = link.name, source, number, copy
                            yield own, motion, delay, size * weight * gains

    def _by_pair(self, planned: LinkPlan, factors: Complexes) -> Complexes:
        """[copy, pair], from a coupling's order. A reciprocal link's is already transposed."""
        if planned.link.mirror_of is not None:
            return factors.T
        return factors.T.reshape(-1, *self.shape[::-1]).swapaxes(1, 2).reshape(-1, self.pairs)

    def _delay(self, planned: LinkPlan, delay: float) -> float:
        """Where a path of `delay` seconds should be heard: in samples, with the latency."""
        own, common = delay * self.sample_rate, planned.link.delay * self.sample_rate
        if not planned.reduction.on_grid:
            return self.latency + common + own
        if planned.link.method != "nearest":
            common = math.floor(common + 0.5)
        return self.latency + math.floor(common + own + 0.5 + WHOLE_SAMPLE)

    @cached_property
    def motions(self) -> tuple[Motion, ...]:
        return tuple(motion for motion, _, _ in self._components)

    @cached_property
    def fading(self) -> NDArray[np.bool_]:
        """[component]: whether it is a Gaussian process, and not a line."""
        return np.array([motion.shape is not None for motion in self.motions])

    @cached_property
    def scatters(self) -> NDArray[np.bool_]:
        """[component]: whether it fades, or is a ray. Many rays add up to nearly a Gaussian."""
        return np.asarray(self.fading | [motion.is_ray for motion in self.motions])

    @cached_property
    def span(self) -> tuple[float, float]:
        """The centre and half the width of the Doppler spectrum, in Hz."""
        low = min(motion.shift - motion.reach for motion in self.motions)
        high = max(motion.shift + motion.reach for motion in self.motions)
        return (low + high) / 2, (high - low) / 2

    @cached_property
    def ergodic(self) -> bool:
        """Whether one long run sees every state: not if the seed picks something and holds it."""
        lines = Counter(motion.shift for motion in self.motions if motion.shape is None)
        return not any(
            (motion.shape is not None and not motion.width)
            or (motion.random_phase and (not motion.shift or lines[motion.shift] > 1))
            for motion in self.motions
        )

    @cached_property
    def rays(self) -> tuple[Floats, Floats]:
        """The power delay profile: [delay] in samples, and [delay] of mean power over the pairs."""
        delays = np.concatenate([delays for _, delays, _ in self._components])
        powers = np.concatenate([power(gains).mean(axis=1) for _, _, gains in self._components])
        distinct, place = np.unique(delays, return_inverse=True)
        return distinct, np.bincount(place, powers).astype(np.float64)

    @cached_property
    def frequencies(self) -> Floats:
        """[BAND_POINTS] in Hz, spread evenly over the band."""
        low, high = self.band
        return np.asarray(low + (high - low) * (np.arange(BAND_POINTS) + 0.5) / BAND_POINTS)

    def response(self, frequencies: Floats, centre: float | None = None) -> Complexes:
        """[component, pair, frequency], as pulses see it with the receiver tuned to `centre`.

        A late ray has turned further by its shift when it arrives, so that moves the frequency.
        """
        centre = self.span[0] if centre is None else centre
        turn = -2j * np.pi / self.sample_rate
        return np.array(
            [
                gains.T @ np.exp(turn * np.outer(delays, frequencies - (motion.shift - centre)))
                for motion, delays, gains in self._components
            ]
        )

    @cached_property
    def in_band(self) -> Complexes:
        """[component, pair, frequency]: the frequency response at `frequencies`."""
        return self.response(self.frequencies)

    @cached_property
    def gain(self) -> float:
        """Mean power, over the band and the pairs."""
        return float(power(self.in_band).sum(axis=0).mean())

    @cached_property
    def taps(self) -> TapWeights:
        numbers: dict[tuple[object, Motion], int] = {}
        entries = []
        for planned in self.links:
            link, placement = planned.link, planned.at_rest
            wiring = wire(placement, link.coupling)
            own = []
            for row, index in enumerate(wiring.process_of.tolist()):
                each = placement.processes[index]
                motion = Motion(link.shift + each.shift, each.shape, each.width, each.random_phase)
                name = (link.name, row) if each.shape or each.random_phase else None
                own.append(numbers.setdefault((name, motion), len(numbers)))
            tap, process, weight = wiring.merged
            tx, rx = wiring.antennas(link)
            pair = rx[tap] * self.shape[1] + tx[tap]
            place = placement.delays[wiring.tap_of[tap]] * self.pairs + pair
            entries.append((place, np.array(own)[process], weight * 10 ** (link.gain_db / 20)))
        place, component, weight = add_duplicates(*map(np.concatenate, zip(*entries, strict=True)))
        lag, pair = np.divmod(place, self.pairs)
        return TapWeights(tuple(motion for _, motion in numbers), pair, lag, component, weight)

    def by_tap(self, values: NDArray[np.inexact], lags: Integers) -> Complexes:
        """[pair, lag, ...]: the sum over each tap's entries of `values`, which is [entry, ...]."""
        total = np.zeros((self.pairs, len(lags), *values.shape[1:]), dtype=np.complex128)
        np.add.at(total, (self.taps.pair, np.searchsorted(lags, self.taps.lag)), values)
        return total


def channels_of(plan: Plan) -> list[ChannelTheory]:
    """The plan's channels as they stand before any event, without the links that it dropped."""
    ends: dict[tuple[str, str], list[LinkPlan]] = defaultdict(list)
    for planned in plan.links:
        if not planned.reduction.dropped:
            ends[planned.link.source, planned.link.target].append(planned)
    return [ChannelTheory(plan, links) for links in ends.values()]
