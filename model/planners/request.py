"""What a planner is asked, and what it answers. Seconds, hertz and linear power."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from fadeforge.model.channels.paths import PathMatrix, Profile

MOST_OPTIMAL_TAPS = 64  # that are searched for on one link


@dataclass(frozen=True)
class Band:
    """The sample grid, and the band that must be right."""

    sample_rate: float
    low: float
    high: float

    @property
    def width(self) -> float:
        return self.high - self.low


class Antennas(Protocol):
    """How a link's antenna pairs are tied together. Pairs count the receive antennas first."""

    @property
    def steady(self) -> NDArray[np.complex128]:
        """[rx, tx]: the gains of what does not fade."""

    def factors(self, matrix: PathMatrix | None, random: bool) -> NDArray[np.complex128]:
        """[pair, independent process]: how one part of a path reaches each antenna pair."""


@dataclass(frozen=True)
class Reception:
    """What a link says of its receiver. `coded_ofdm` has the defaults for what it leaves out."""

    allocation: float | None = None
    pilot_spacing: float | None = None
    cyclic_prefix: float | None = None
    antennas: Antennas | None = None  # None for one antenna pair


@dataclass(frozen=True)
class LinkRequest:
    """One direction of one link."""

    name: str
    source: str
    receiver: str
    profile: Profile  # the true channel, before the link's own gain, delay and shift
    method: str = "exact"
    role: str = "signal"  # or "interference", or "both"
    level: float = 1.0  # mean power at the receiver, on a scale that its other links share
    taps: int | None = None  # for each antenna pair
    tolerance: float | None = None  # dB
    goal: tuple[str, ...] = ()  # the metric families to fit; empty leaves it to the role
    rayleigh_only: bool = False
    antenna_pairs: int = 1
    mirror_of: str | None = None  # the link whose fading this one shares, when reciprocal
    droppable: bool = True  # false when an event or movement changes its level
    reception: Reception = Reception()
    first_rules: bool = False  # plan it as the first release did, for the whole band alone


@dataclass(frozen=True)
class NetworkRequest:
    """Every link of a scenario, and what the `optimal` ones share."""

    band: Band
    links: tuple[LinkRequest, ...]
    budget: int | None = None  # hardware taps for the whole network
    tolerance: float | None = None  # dB, for `optimal` links with no taps or tolerance of their own
    concurrent: tuple[frozenset[str], ...] | None = None  # sets of nodes that transmit together

    def originals(self) -> list[int]:
        """For each link, the index of the one whose reduction it takes: its own, or its mirror."""
        place = {link.name: index for index, link in enumerate(self.links)}
        return [
            index if link.mirror_of is None else place[link.mirror_of]
            for index, link in enumerate(self.links)
        ]


@dataclass(frozen=True)
class Reduction:
    """The paths that a method chose, before any rounding. A dropped link has none."""

    profile: Profile
    on_grid: bool  # each path moves to the nearest sample; otherwise it is band-limited

    @property
    def dropped(self) -> bool:
        return not self.profile.paths


HardwareTaps = Callable[[LinkRequest, Reduction], int]  # once placed, over all antenna pairs
