"""From a scenario to its network: positions, Doppler frequencies, true profiles and losses."""

import math
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from fadeforge.model.channels.model import Context
from fadeforge.model.channels.path_loss import read_path_loss
from fadeforge.model.channels.places.keys import ON_EARTH
from fadeforge.model.channels.tracks import Track
from fadeforge.model.network.channel import TrueChannels
from fadeforge.model.network.clocks import with_clock_shift
from fadeforge.model.network.levels import set_levels
from fadeforge.model.network.pairs import Pair, expand_pairs
from fadeforge.model.network.parts import Link, Network, Node, Places
from fadeforge.model.planners.methods import PUBLISHED
from fadeforge.model.scenario import Scenario
from fadeforge.model.support import limits
from fadeforge.model.support.errors import InputError
from fadeforge.model.support.units import LARGEST_DECIBELS, SPEED_OF_LIGHT, format_quantity
from fadeforge.model.support.validation import BadKey, reading

LOWEST_CARRIER = 100e3  # Hz; below it, a carrier was most likely meant in MHz or GHz

_Doubts = dict[str, dict[str, None]]  # what each is about, in order


def resolve(scenario: Scenario) -> Network:
    with scenario.named_in_errors():
        places = _places(scenario)
        nodes = {name: _node(scenario, name, places.tracks.get(name)) for name in scenario.nodes}
        links: dict[str, Link] = {}
        doubts: _Doubts = defaultdict(dict)
        channels, paths = TrueChannels(), 0
        for pair in expand_pairs(scenario):
            with reading(pair.where):
                for link in _links(scenario, nodes, pair, channels, doubts):
                    if first := links.get(link.name):
                        raise InputError(_same_name(first, link))
                    links[link.name] = with_clock_shift(link, nodes)
                    paths += len(link.profile.paths)
                limits.check(paths, limits.PATHS, "paths in all")
        warnings = [*places.warnings, *_worded(doubts), *_place_warnings(places, links.values())]
        network = set_levels(
            Network(scenario, nodes, tuple(links.values()), tuple(dict.fromkeys(warnings)), places)
        )
        if not network.receivers:
            raise BadKey("links", "nothing is received. Add a [[links]] table, or a node's noise.")
        return network


def _worded(doubts: _Doubts) -> Iterator[str]:
    """A mesh may have one doubt about hundreds of links, which then get one warning."""
    for doubt, (*owners,) in doubts.items():
        if len(owners) > 3:
            owners = [f"{', '.join(owners[:3])} and {len(owners) - 3} more"]
        yield from (f"{owner}: {doubt}" for owner in owners)


def _same_name(first: Link, second: Link) -> str:
    if first.reverse or second.reverse:
        return (
            f'"{second.name}" is there twice, once as the return link of '
            f"{first.where if first.reverse else second.where}. Remove one, or give one a `name`."
        )
    return f'{first.where} is also "{second.name}". Remove one, or give each its own `name`.'


def _places(scenario: Scenario) -> Places:
    given = (value for n in scenario.nodes.values() for value in (n.position, n.waypoints, n.orbit))
    if scenario.start is None and all(value is None for value in given):
        return Places()
    from fadeforge.model.network.places import place_nodes  # a lone link starts sooner without it

    return place_nodes(scenario)


def _place_warnings(places: Places, links: Iterable[Link]) -> Iterator[str]:
    if places.axes:
        from fadeforge.model.network.places import link_warnings

        yield from link_warnings(places, ((link.source, link.target) for link in links))


def _refuse_unplaced(source: Node, target: Node, distance: float | None) -> None:
    """A satellite's link has nothing to follow without both its ends."""
    if source.keys.orbit is None and target.keys.orbit is None:
        return
    if distance is not None:
        raise BadKey("distance", "the orbit gives this link its distance. Leave it out.")
    for node in (source, target):
        if node.place is None:
            raise InputError(f"{node.name} has no position. {ON_EARTH}")


def _node(scenario: Scenario, name: str, place: Track | None) -> Node:
    keys = scenario.nodes[name]
    return Node(
        name,
        keys,
        tx_full_scale=keys.tx_full_scale or scenario.full_scale,
        rx_full_scale=keys.rx_full_scale or scenario.full_scale,
        place=place,
    )


def _links(
    scenario: Scenario, nodes: dict[str, Node], pair: Pair, channels: TrueChannels, doubts: _Doubts
) -> list[Link]:
    source, target = nodes[pair.source], nodes[pair.target]
    _refuse_unplaced(source, target, pair.keys.distance)
    written = pair.keys.name and unicodedata.normalize("NFC", pair.keys.name)
    name = written or f"{source.name}:{target.name}"
    link = _link(scenario, pair, name, source, target, channels, doubts)
    if not pair.two_way:
        return [link]
    if source is target:
        raise InputError("a link from a node to itself has no return link. Remove that key.")
    back = f"{written}:reverse" if written else f"{target.name}:{source.name}"
    if pair.keys.reciprocal:
        mirror = replace(link, source=target.name, target=source.name)
        return [link, replace(mirror, name=back, reverse=True, mirror_of=name)]
    return [link, _link(scenario, pair, back, target, source, channels, doubts, forward=link)]


def _link(
    scenario: Scenario,
    pair: Pair,
    name: str,
    source: Node,
    target: Node,
    channels: TrueChannels,
    doubts: _Doubts,
    forward: Link | None = None,
) -> Link:
    """With `forward`, its FDD return link."""
    keys = pair.keys
    context = _context(scenario, pair, name, source, target, forward)
    channel = channels.of(keys, context, flipped=forward is not None)
    link = Link(
        name=name,
        source=source.name,
        target=target.name,
        where=pair.where,
        keys=keys,
        role=keys.role or ("both" if pair.in_mesh else "signal"),
        method=keys.method or scenario.method,
        context=context,
        channel=channel,
        stream=name,
        shadow_stream=forward.stream if forward else name,
        reverse=forward is not None,
    )
    for doubt in channel.doubts:
        doubts[doubt][pair.where] = None
    return link if keys.path_loss is None else _with_path_loss(link, source, target, doubts)


def _context(
    scenario: Scenario, pair: Pair, name: str, source: Node, target: Node, forward: Link | None
) -> Context:
    keys = pair.keys
    carrier = keys.reverse_carrier if forward else keys.carrier or scenario.carrier
    speeds = None
    if source.route or target.route:
        speeds = (_top_speed(source), _top_speed(target))
    speed = keys.speed if keys.speed is not None or speeds is None else sum(speeds)
    doppler = keys.doppler
    if doppler is None and speed is not None:
        doppler = speed * _plausible(carrier, "a speed") / SPEED_OF_LIGHT
    elif doppler and forward and carrier:
        doppler *= carrier / _plausible(forward.carrier, "the return link's Doppler")
    distance = keys.distance
    if distance is None and source.position and target.position:
        distance = math.dist(source.position, target.position)
    return Context(
        sample_rate=scenario.sample_rate,
        band=scenario.band,
        carrier=carrier,
        doppler=doppler,
        speeds=speeds,
        distance=distance,
        antennas=(target.antennas, source.antennas),
        arrays=(target.array, source.array),
        uplink=(keys.direction == "uplink") != (forward is not None),
        seed=scenario.seed,
        name=forward.name if forward else name,  # an FDD pair has one geometry
        folder=scenario.folder,
        rules=scenario.rules,
        published_method=(keys.method or scenario.method) in PUBLISHED,
    )


def _top_speed(node: Node) -> float:
    return node.route.top_speed if node.route else 0.0


def _plausible(carrier: float | None, need: str) -> float:
    if carrier is None:
        raise BadKey("carrier", f'{need} needs a carrier. Add one, as in carrier = "2.4 GHz".')
    if carrier < LOWEST_CARRIER:
        meant = "GHz" if carrier < 30 else "MHz"
        raise BadKey(
            "carrier",
            f"{format_quantity(carrier, 'Hz')} is implausible with {need}: a bare number is in Hz. "
            f'Give the unit, as in carrier = "{carrier:g} {meant}".',
        )
    return carrier


def _with_path_loss(link: Link, source: Node, target: Node, doubts: _Doubts) -> Link:
    with reading("path_loss"):
        model = read_path_loss(link.keys.path_loss)
    carrier = _plausible(link.carrier, "a path loss")
    if link.context.distance is None:
        raise BadKey("path_loss", "it needs a `distance`, or a `position` on both nodes.")
    heights = [end.place.heights(np.zeros(1))[0] if end.place else None for end in (source, target)]
    distances = np.array([link.context.distance])
    if link.keys.distance is None and (source.track or target.track):
        distances = np.append(distances, _extreme_distances(source, target))
    with reading("path_loss"):
        losses = model.loss_db(distances, carrier, *heights)
        outside = model.outside_range(distances, carrier, *heights)
    if not losses.max() <= LARGEST_DECIBELS:
        raise BadKey("path_loss", f"it comes to {losses.max():.4g} dB. Check the distances' units.")
    for doubt in outside:
        doubts[doubt][f"link {link.name}"] = None
    return replace(
        link, path_loss=model, path_loss_db=float(losses[0]), least_path_loss_db=float(losses.min())
    )


def _extreme_distances(first: Node, second: Node) -> tuple[float, float]:
    """The closest and the farthest that two nodes come, on straight lines between waypoints."""
    tracks = [node.track for node in (first, second) if node.track]
    times = np.unique(np.concatenate([[0.0], *(track.times for track in tracks)]))
    here, there = (
        node.track.positions(times) if node.track else np.array([node.position] * len(times))
        for node in (first, second)
    )
    apart = there - here
    legs = np.diff(apart, axis=0)
    along = -(apart[:-1] * legs).sum(axis=1) / np.maximum((legs**2).sum(axis=1), 1e-30)
    nearest = apart[:-1] + np.clip(along, 0, 1)[:, None] * legs
    distances = np.linalg.norm(np.vstack([apart, nearest]), axis=1)
    return float(distances.min()), float(distances.max())
