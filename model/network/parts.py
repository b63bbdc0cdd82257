"""Resolved nodes and links. Seconds, hertz and metres; powers are linear unless named in dB."""

import math
import unicodedata
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from fadeforge.model.channels.antennas import AntennaArray
from fadeforge.model.channels.model import Context
from fadeforge.model.channels.path_loss import PathLoss
from fadeforge.model.channels.paths import Profile
from fadeforge.model.channels.tracks import Track
from fadeforge.model.network.channel import TrueChannel
from fadeforge.model.network.mimo import Coupling
from fadeforge.model.scenario import Scenario
from fadeforge.model.scenario.keys import DEFAULT_LEVEL, LinkKeys, NodeKeys
from fadeforge.model.support.errors import InputError
from fadeforge.model.support.units import from_db, to_db
from fadeforge.model.support.validation import unknown

if TYPE_CHECKING:
    from fadeforge.model.channels.places.earth import LocalAxes
    from fadeforge.model.network.disturbances.planning import Disturbance


@dataclass(frozen=True, eq=False)
class Node:
    name: str
    keys: NodeKeys
    tx_full_scale: float
    rx_full_scale: float
    place: Track | None  # where it is, moving or not
    rx_gain_db: float = 0.0
    noise_power: float = 0.0  # at each antenna after rx_gain, with 0 dBFS as 1
    level_matters: bool = False  # a noise, a gain or a power was worked out from its level
    disturbances: tuple["Disturbance", ...] = ()

    @property
    def position(self) -> tuple[float, float, float] | None:
        """At time 0."""
        return self.place.start if self.place else None

    @property
    def track(self) -> Track | None:
        """Its waypoints or its orbit."""
        return self.place if self.keys.position is None else None

    @property
    def route(self) -> Track | None:
        """Its waypoints. A satellite is far from any scatterer, so its orbit spreads no Doppler."""
        return self.place if self.keys.waypoints is not None else None

    @property
    def antennas(self) -> int:
        return self.keys.antennas

    @cached_property
    def array(self) -> AntennaArray | None:
        """If it states an array or an orientation."""
        given = self.keys.array, self.keys.orientation
        return AntennaArray.of(self.antennas, *given) if any(given) else None

    @property
    def level_db(self) -> float:
        """Whoever measures an "auto" level puts the number in the scenario before planning."""
        return DEFAULT_LEVEL if isinstance(self.keys.level, str) else self.keys.level


@dataclass(frozen=True, eq=False)
class Link:
    """One direction. A reciprocal return link shares its original's channel, context and stream:
    its gains are the original's, transposed.
    """

    name: str
    source: str
    target: str
    where: str  # its place in the scenario, for errors
    keys: LinkKeys
    role: str
    method: str
    context: Context
    channel: TrueChannel
    stream: str  # names the fading
    shadow_stream: str  # names the shadowing, which an FDD pair also shares
    path_loss: PathLoss | None = None
    path_loss_db: float = 0.0  # at time 0
    least_path_loss_db: float = 0.0  # at the closest approach
    ends_gain_db: float = 0.0  # what its nodes add: their power, full scales and rx_gain
    reverse: bool = False  # added by `reciprocal` or `reverse_carrier`
    mirror_of: str | None = None  # the original, when reciprocal
    clock_shift: float = 0.0  # Hz: the transmitter's carrier, less the receiver's

    @property
    def gain_db(self) -> float:
        """From integers in to integers out, at time 0."""
        return self.keys.gain - self.path_loss_db + self.ends_gain_db

    @property
    def delay(self) -> float:
        return self.keys.delay

    @property
    def shift(self) -> float:
        return self.keys.frequency_shift + self.clock_shift

    @cached_property
    def doppler(self) -> float:
        return self.profile.doppler

    @property
    def carrier(self) -> float | None:
        return self.context.carrier

    @property
    def profile(self) -> Profile:
        """The true channel, before the link's own gain, delay and shift."""
        return self.channel.profile

    @property
    def coupling(self) -> Coupling:
        return self.channel.coupling

    @property
    def mean_gain_db(self) -> float:
        """`gain_db`, and what the profile adds to it."""
        return self.gain_db + to_db(self.channel.power)


@dataclass(frozen=True, eq=False)
class Places:
    """Where the nodes are, on one set of axes and one clock."""

    tracks: dict[str, Track] = field(default_factory=dict)  # of every node that has a place
    start: float | None = None  # Unix time, if anything has a date
    axes: "LocalAxes | None" = None  # if anything has a latitude and a longitude
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Network:
    scenario: Scenario
    nodes: dict[str, Node]
    links: tuple[Link, ...]
    warnings: tuple[str, ...] = ()
    places: Places = Places()

    @property
    def sample_rate(self) -> float:
        return self.scenario.sample_rate

    @property
    def band(self) -> tuple[float, float]:
        return self.scenario.band

    @property
    def bandwidth(self) -> float:
        return self.band[1] - self.band[0]

    @property
    def concurrent(self) -> tuple[frozenset[str], ...] | None:
        groups = self.scenario.concurrent
        return None if groups is None else tuple(map(frozenset, groups))

    @cached_property
    def arriving(self) -> dict[str, list[Link]]:
        """The links that end at each node."""
        arriving: dict[str, list[Link]] = {name: [] for name in self.nodes}
        for link in self.links:
            arriving[link.target].append(link)
        return arriving

    @property
    def transmitters(self) -> list[Node]:
        sources = {link.source for link in self.links}
        return [node for node in self.nodes.values() if node.name in sources]

    @property
    def receivers(self) -> list[Node]:
        return [
            node
            for node in self.nodes.values()
            if self.arriving[node.name] or node.noise_power or node.keys.disturbances
        ]

    @cached_property
    def _by_name(self) -> dict[str, Link]:
        return {link.name: link for link in self.links}

    def link(self, name: str) -> Link:
        """The link of that name, or the only one that is "from:to"."""
        name = unicodedata.normalize("NFC", name)
        if name in self._by_name:
            return self._by_name[name]
        found = [link for link in self.links if f"{link.source}:{link.target}" == name]
        if len(found) > 1:
            raise InputError(f'several links are "{name}". Name one, such as "{found[0].name}".')
        if not found:
            raise InputError(unknown("link", name, self._by_name))
        return found[0]

    def carrier_of(self, node: str, side: str) -> float | None:
        """Of a node's oscillator on the side "tx" or "rx": the highest that its links have."""
        ends = ((link.source if side == "tx" else link.target, link.carrier) for link in self.links)
        carriers = (carrier for end, carrier in ends if end == node and carrier)
        return max(carriers, default=self.scenario.carrier)

    def moves(self, link: Link) -> bool:
        """Whether either of its nodes has waypoints or an orbit."""
        return bool(self.nodes[link.source].track or self.nodes[link.target].track)

    def changes(self, link: Link) -> bool:
        """Whether it changes with time in more than its fading, events aside."""
        varies = link.profile.variation is not None or link.keys.shadowing is not None
        return varies or self.moves(link)

    def received_power(self, link: Link) -> float:
        """The link's mean power at an antenna of its receiver at time 0, with 0 dBFS as 1."""
        return from_db(self.nodes[link.source].level_db + link.gain_db) * link.channel.pair_power

    def float_gain_db(self, link: Link) -> float:
        """The mean gain from floats in to floats out, where the two full scales may differ."""
        ratio = self.nodes[link.target].rx_full_scale / self.nodes[link.source].tx_full_scale
        return link.mean_gain_db + 20 * math.log10(ratio)
