"""The Plan: which taps stand for each link. Certificates are worked out from it, on request."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from fadeforge.model.compiler.impairments import SideImpairments, plan_impairments
from fadeforge.model.compiler.link_plan import LinkPlan, lay_out, plan_link
from fadeforge.model.compiler.noise import NoiseTrack
from fadeforge.model.compiler.placement import Placement, place_reduced
from fadeforge.model.compiler.rates import DopplerRates
from fadeforge.model.compiler.timeline import LinkTimeline
from fadeforge.model.compiler.wiring import wire
from fadeforge.model.network import Link, Network, resolve
from fadeforge.model.network.budget import describe_receivers, level_warnings
from fadeforge.model.network.clocks import clock_warnings, clocks_of, describe_clocks
from fadeforge.model.network.events import Event, EventReader
from fadeforge.model.planners.methods import reduce_network
from fadeforge.model.planners.request import (
    Band,
    HardwareTaps,
    LinkRequest,
    NetworkRequest,
    Reception,
    Reduction,
)
from fadeforge.model.program.clocks import Clocks
from fadeforge.model.scenario import Scenario
from fadeforge.model.support import limits
from fadeforge.model.support.units import to_db
from fadeforge.model.support.validation import BadKey, reading

SMOOTH_SLIDE = 1 / 8  # samples a frame; above it the knots are over 40 dB from the true slide


@dataclass(frozen=True, eq=False)
class Plan:
    network: Network
    request: NetworkRequest  # what the planners were asked
    events: tuple[Event, ...]  # the scenario's, in order of time
    links: tuple[LinkPlan, ...]  # in the order of the network's
    noise: Mapping[str, NoiseTrack]  # by receiver
    latency: int  # samples that every link's taps are late
    impairments: tuple[SideImpairments, ...] = ()
    clocks: Clocks = field(default_factory=Clocks)  # live changes leave them as they are

    @property
    def clock_warnings(self) -> list[str]:
        if not self.clocks:
            return []
        return list(clock_warnings(self.network, self.clocks, _peak_shifts(self.links)))

    @property
    def total_latency(self) -> int:
        """From port to port, with the clocks' reserves."""
        return self.latency + self.clocks.latency

    @property
    def changes(self) -> bool:
        """Whether anything but the fading changes with time."""
        return bool(self.events) or any(planned.timeline.changes for planned in self.links)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        return (*self.network.warnings, *level_warnings(self.network), *_warnings(self))

    @property
    def taps(self) -> int:
        """The links', and one for each antenna that disturbances reach."""
        disturbed = sum(node.antennas for node in self.network.nodes.values() if node.disturbances)
        return sum(link.taps for link in self.links) + disturbed

    def link(self, name: str) -> LinkPlan:
        return self._by_name[self.network.link(name).name]

    @cached_property
    def _by_name(self) -> dict[str, LinkPlan]:
        return {planned.link.name: planned for planned in self.links}

    def describe(self) -> dict[str, Any]:
        """The plan as JSON data, in SI units."""
        return {
            "sample_rate": self.network.sample_rate,
            "band": list(self.network.band),
            "full_scale_power_dbm": self.network.scenario.full_scale_power,
            "taps": self.taps,
            "latency": self.total_latency,
            "links": [self._describe_link(link) for link in self.links],
            "receivers": describe_receivers(self.network),
            "impairments": [side.describe() for side in self.impairments if side.figures],
            "clocks": list(describe_clocks(self.network, self.clocks)),
            "events": [event.describe(self.network.sample_rate) for event in self.events],
            "warnings": list(self.warnings),
        }

    def _describe_link(self, planned: LinkPlan) -> dict[str, Any]:
        link, error = planned.link, planned.at_rest.error
        return {
            "name": link.name,
            "from": link.source,
            "to": link.target,
            "role": link.role,
            "method": link.method,
            "gain_db": self.network.float_gain_db(link),
            "path_loss_db": link.path_loss_db if link.path_loss else None,
            "doppler": link.doppler,
            "frequency_shift": link.shift,
            "rms_delay_spread": link.profile.rms_delay_spread,
            "delay_error_db": to_db(error) if error else None,
            "knot_spacing": planned.knot_spacing,
            "rotator": planned.has_rotator,
            "notes": list(link.profile.notes),
            "paths": planned.describe_paths(),
            "taps": planned.describe_taps(),
        }


def make_plan(scenario: Scenario, board_taps: int | None = None) -> Plan:
    """`board_taps` is the budget of `optimal` links where the scenario sets no `taps`."""
    network = resolve(scenario)
    with scenario.named_in_errors():
        return plan_network(network, board_taps)


def plan_network(network: Network, board_taps: int | None = None) -> Plan:
    request = _request(network, board_taps)
    reductions = reduce_network(request, hardware_taps_of(network))
    events = EventReader(network).read_scenario()
    on_link, on_node = defaultdict[str, list[Event]](list), defaultdict[str, list[Event]](list)
    for event in events:
        for name in event.links:
            on_link[name].append(event)
        for name in event.nodes:
            on_node[name].append(event)
    links, latency = on_one_latency(_plan_links(network, request, reductions, on_link))
    noise = {
        node.name: NoiseTrack.of(node).with_events(network, on_node[node.name])
        for node in network.receivers
    }
    clocks = clocks_of(network, _peak_shifts(links))
    return Plan(network, request, events, links, noise, latency, plan_impairments(network), clocks)


def _peak_shifts(links: Iterable[LinkPlan]) -> dict[str, float]:
    return {planned.link.name: planned.peak_shift for planned in links}


def hardware_taps_of(network: Network) -> HardwareTaps:
    by_name = {link.name: link for link in network.links}
    band = Band(network.sample_rate, *network.band)

    def hardware_taps(asked: LinkRequest, reduction: Reduction) -> int:
        link = by_name[asked.name]
        taps = len(wire(_place(link, reduction, band), link.coupling).tap_of)
        return 2 * taps if network.moves(link) else taps  # a tap fades into its neighbour

    return hardware_taps


def _plan_links(
    network: Network,
    request: NetworkRequest,
    reductions: Iterable[Reduction],
    events: Mapping[str, list[Event]],
) -> Iterator[LinkPlan]:
    shared: dict[object, DopplerRates] = {}
    for link, asked, reduction in zip(network.links, request.links, reductions, strict=True):
        at_rest, own = _place(link, reduction, request.band), events.get(link.name, [])
        with reading(link.where):
            timeline = LinkTimeline.of(network, link, request.band, asked, reduction)
        timeline = timeline.with_events(own)
        # The static links of a mesh have the same taps, and so do the two of a reciprocal pair.
        alike = (link.stream, *own) if timeline.changes else (at_rest, link.delay)
        alike = (*alike, link.shift)
        with reading(link.where):
            if alike not in shared:
                shared[alike] = lay_out(timeline, at_rest)
            planned = plan_link(timeline, at_rest, shared[alike])
        yield planned


def on_one_latency(links: Iterable[LinkPlan], least: int = 0) -> tuple[tuple[LinkPlan, ...], int]:
    """Delay all links by the most that any looks ahead. Stop early if they are too large."""
    taken, taps, entries = [], 0, 0
    for planned in links:
        taken.append(planned)
        taps, entries = taps + planned.taps, entries + len(planned.wiring.mix_tap)
        with reading(planned.link.where):
            fix = 'Use method = "nearest" or "optimal", or fewer models and delays in events.'
            limits.check(taps, limits.TAPS, "taps in all", fix)
            limits.check(entries, limits.MIX_ENTRIES, "mix entries in all", fix)
    latency = max([least, *(planned.look_ahead for planned in taken)])
    return tuple(planned.with_latency(latency) for planned in taken), latency


def _warnings(plan: Plan) -> Iterator[str]:
    yield from plan.clock_warnings
    if names := [planned.link.name for planned in plan.links if planned.reduction.dropped]:
        shown = ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
        allowed = "Each receiver's error allows for that."
        yield f"`optimal` left out weak interferers: {shown}. {allowed}"
    for planned in plan.links:
        if (slide := planned.layout.fastest_slide) > SMOOTH_SLIDE:
            yield (
                f"link {planned.link.name}: its delay slides by {slide:.2g} samples a frame, which "
                f"plays as a cross-fade each frame. A smooth slide is {SMOOTH_SLIDE} or slower."
            )
    yield from (text for side in plan.impairments for text in side.warnings)
    budget = plan.network.scenario.taps
    if budget is not None and plan.taps > budget:
        yield (
            f"with the taps that its events and disturbances reserve, the plan takes {plan.taps}, "
            f"over the budget of {budget}. Lower `taps` to make room for them."
        )


def _request(network: Network, board_taps: int | None) -> NetworkRequest:
    scenario = network.scenario
    if scenario.taps is not None and all(link.method != "optimal" for link in network.links):
        raise BadKey(
            "taps", 'a budget needs a link with method = "optimal". Set that, or remove it.'
        )
    changing = bool(scenario.events) or any(node.track for node in network.nodes.values())
    links = tuple(
        LinkRequest(
            name=link.name,
            source=link.source,
            receiver=link.target,
            profile=link.profile,
            method=link.method,
            role=link.role,
            level=network.received_power(link),
            taps=link.keys.taps,
            tolerance=link.keys.tolerance,
            goal=link.keys.goal,
            rayleigh_only=link.keys.rayleigh_only,
            antenna_pairs=link.coupling.steady.size,
            mirror_of=link.mirror_of,
            droppable=not (changing or link.keys.shadowing or link.profile.variation),
            first_rules=scenario.rules < 2,
            reception=Reception(
                link.keys.allocation,
                link.keys.pilot_spacing,
                link.keys.cyclic_prefix,
                link.coupling if link.coupling.steady.size > 1 else None,
            ),
        )
        for link in network.links
    )
    band = Band(network.sample_rate, *network.band)
    budget = board_taps if scenario.taps is None else scenario.taps
    return NetworkRequest(band, links, budget, scenario.tolerance, network.concurrent)


def _place(link: Link, reduction: Reduction, band: Band) -> Placement:
    with reading(link.where):
        return place_reduced(reduction.profile, band, link.delay, reduction.on_grid, link.method)
