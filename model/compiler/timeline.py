"""Everything that happens to one link, in physical units. Times are in frames."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fadeforge.model.channels.model import Dependencies
from fadeforge.model.channels.paths import Profile
from fadeforge.model.channels.registry import build_profile
from fadeforge.model.channels.shadowing import Shadowing
from fadeforge.model.channels.tracks import Floats, Track
from fadeforge.model.channels.variation import Moments, variation_of
from fadeforge.model.compiler.frequencies import check_doppler, check_shift
from fadeforge.model.compiler.geometry import Geometry
from fadeforge.model.compiler.ramps import Ramp, Ramped, constant
from fadeforge.model.compiler.variants import ModelVariant
from fadeforge.model.network import Link, Network
from fadeforge.model.network.channel import follows_doppler
from fadeforge.model.network.events import Event, EventKeys
from fadeforge.model.planners.methods import reduce_network
from fadeforge.model.planners.request import (
    MOST_OPTIMAL_TAPS,
    Band,
    LinkRequest,
    NetworkRequest,
    Reduction,
)
from fadeforge.model.program import formats
from fadeforge.model.support import limits
from fadeforge.model.support.units import SPEED_OF_LIGHT
from fadeforge.model.support.validation import BadKey, reading, validate

MOST_MODELS = 64  # that a link's events name: it holds the taps of them all

_RAMPED = ("gain", "frequency_shift", "delay", "doppler")
_ANY_DOPPLER = 1.0  # Hz; a model that starts frozen is built at this, and then scaled


@dataclass(frozen=True, eq=False)
class LinkTimeline:
    network: Network
    link: Link
    band: Band
    request: LinkRequest  # what the planners were asked for it
    reduction: Reduction  # and what they answered
    changes: bool  # in more than its fading
    gain: Ramped  # dB, in place of the link's `gain`
    frequency_shift: Ramped
    delay: Ramped
    doppler: Ramped
    variants: tuple[ModelVariant, ...]  # the models that it ever has; the first is its own
    switches: tuple[Ramp, ...]  # cross-fades to the variant that each value numbers
    shadowing: Shadowing | None
    tracks: tuple[Track, ...]  # of those of its ends that move along waypoints
    geometry: Geometry | None  # if the distance between its ends changes
    paced_by_tracks: bool  # its fading follows the speed along the waypoints
    given_doppler: float | None  # what the link hands its models; None if they have their own

    @classmethod
    def of(
        cls, network: Network, link: Link, band: Band, request: LinkRequest, reduction: Reduction
    ) -> "LinkTimeline":
        """With no events yet."""
        keys, ends = link.keys, [network.nodes[link.source], network.nodes[link.target]]
        tracks = tuple(node.route for node in ends if node.route and node.route.top_speed)
        geometry, (first, second) = None, (end.place for end in ends)
        if first and second and (first.top_speed or second.top_speed) and keys.distance is None:
            geometry = Geometry(first, second)
            if link.carrier is None:
                raise BadKey("carrier", 'moving nodes need one, as in carrier = "2.4 GHz".')
        shadowing = None
        if keys.shadowing is not None:
            shadowing = validate(Shadowing, keys.shadowing, "shadowing")
        driven, follows = _leaves_speed_to_tracks(link), link.channel.follows_doppler
        given = None if driven and not follows and link.doppler else link.context.doppler
        doppler = given or link.doppler
        variation, scale = variation_of(link.profile)
        parts = variation.parts if link.profile.variation else (reduction.profile,)
        own = keys.model, keys.model_keys, variation, scale, parts, reduction.on_grid
        return cls(
            network,
            link,
            band,
            request,
            reduction,
            network.changes(link),
            gain=constant(keys.gain),
            frequency_shift=constant(link.shift),
            delay=constant(link.delay),
            doppler=constant(doppler),
            variants=(ModelVariant(*own, doppler, follows),),
            switches=(),
            shadowing=shadowing,
            tracks=tracks,
            geometry=geometry,
            paced_by_tracks=driven and follows,
            given_doppler=given,
        )

    @property
    def turns_with_distance(self) -> bool:
        """Whether all of it does. Fading that follows waypoints has their Doppler already, but
        not a satellite's.
        """
        return bool(self.geometry and (self.geometry.sight or not self.paced_by_tracks))

    @property
    def sample_rate(self) -> float:
        return self.band.sample_rate

    @cached_property
    def frame(self) -> int:
        """In samples."""
        return 1 << formats.frame_bits(self.sample_rate)

    @cached_property
    def frame_time(self) -> float:
        return self.frame / self.sample_rate

    @cached_property
    def shares(self) -> list[Ramped]:
        """Each variant's share of the link's power."""
        return [
            constant(number == 0).with_ramps(
                switch._replace(value=float(switch.value == number)) for switch in self.switches
            )
            for number in range(len(self.variants))
        ]

    @cached_property
    def wavelength(self) -> float:
        if self.link.carrier is None:
            raise BadKey(
                "carrier",
                "the distance travelled follows from the Doppler only with a carrier. Add one, "
                'as in carrier = "2.4 GHz".',
            )
        return SPEED_OF_LIGHT / self.link.carrier

    @property
    def _travels_by_tracks(self) -> bool:
        return bool(self.tracks) and self.link.keys.speed is None

    @cached_property
    def top_speed(self) -> float:
        if self._travels_by_tracks:
            return sum(track.top_speed for track in self.tracks)
        fastest = float(self.doppler.values.max())
        return fastest * self.wavelength if fastest else 0.0

    @property
    def travel_end(self) -> float | None:
        """The frame from which it is at rest."""
        if self._travels_by_tracks:
            return float(max(track.times[-1] for track in self.tracks)) / self.frame_time
        return None if self.doppler.values[-1] else float(self.doppler.frames[-1])

    @cached_property
    def stride(self) -> float:
        """The metres of travel for which its gains may be held."""
        strides = [variant.variation.stride for variant in self.variants]
        return min(*strides, self.shadowing.stride if self.shadowing else np.inf)

    def travelled(self, frames: Floats) -> Floats:
        """[time]: metres, by its two ends together."""
        if self._travels_by_tracks:
            times = frames * self.frame_time
            return np.asarray(sum(track.travelled(times) for track in self.tracks))
        metres = self.frame_time * self.wavelength if self.top_speed else 0.0
        return self.doppler.integral(frames) * metres

    def moments(self, frames: Floats, seed: int) -> Moments:
        travelled = self.travelled(frames) if self.stride < np.inf else np.zeros(len(frames))
        return Moments(frames * self.frame_time, travelled, seed)

    def gains_db(self, frames: Floats, moments: Moments) -> Floats:
        """[time]: what scales the whole link, from integers in to integers out."""
        link, geometry = self.link, self.geometry
        loss_db: Floats | float = link.path_loss_db
        if geometry and link.path_loss and link.carrier:
            distances, heights = geometry.distances(moments.times), geometry.heights(moments.times)
            loss_db = link.path_loss.loss_db(distances, link.carrier, *heights)
        if geometry and geometry.sight:
            loss_db = loss_db + geometry.sight.loss_db(moments.times)
        gains = self.gain.at(frames) + (link.ends_gain_db - loss_db)
        if self.shadowing:
            gains += self.shadowing.level_db(("shadowing", link.shadow_stream), moments)
        return gains

    def doppler_of(self, variant: ModelVariant) -> Ramped:
        """A model with a Doppler of its own keeps it until an event sets one."""
        if self.given_doppler is None and variant is not self.variants[0]:
            return Ramped.of(variant.doppler, self.doppler.ramps)
        return self.doppler

    def with_events(self, events: Sequence[Event]) -> "LinkTimeline":
        """Events that change this link, in order of time."""
        if not events:
            return self
        if self.reduction.dropped:
            problem = f"the plan dropped {self.link.name} as too weak. Give it an event or `taps`."
            raise BadKey(self.link.where, problem)
        ramps: dict[str, list[Ramp]] = {name: [] for name in _RAMPED}
        timeline, switches, first_doppler = self, list(self.switches), None
        for event in events:
            keys = event.keys
            with reading(event.where):
                values = vars(keys) | {"doppler": self._doppler_set_by(event)}
                if keys.frequency_shift is not None:
                    values["frequency_shift"] = shift = keys.frequency_shift + self.link.clock_shift
                    check_shift(shift, self.sample_rate)
                for name in _RAMPED:
                    if (value := values[name]) is not None:
                        ramps[name].append(Ramp(event.frame, event.ramp, value))
                if values["doppler"] is not None:
                    first_doppler = first_doppler or event
                if keys.changes_model:
                    timeline = timeline._with_model(event, switches, ramps["doppler"])
                    added = len(timeline.variants) - len(self.variants)
                    limits.check(added, MOST_MODELS, "models on one link", 'Try "replay".')
        ramped = {name: getattr(self, name).with_ramps(ramps[name]) for name in _RAMPED}
        timeline = replace(timeline, changes=True, switches=tuple(switches), **ramped)
        if first_doppler is None:
            return timeline
        with reading(first_doppler.where):
            return timeline._unfrozen()

    def _doppler_set_by(self, event: Event) -> float | None:
        keys, carrier = event.keys, self.link.carrier
        if keys.speed is not None:
            doppler = keys.speed / self.wavelength
        elif keys.doppler is None:
            return None
        else:  # the other link of an FDD pair has the same speed on another carrier
            named = self.network.link(event.links[self.link.name]).carrier
            doppler = keys.doppler * (carrier / named if named and carrier else 1)
        if self.paced_by_tracks:
            raise BadKey(
                "doppler",
                f"the Doppler of {self.link.name} follows from its waypoints. Change those, or "
                "give the link a `doppler` of its own.",
            )
        check_doppler(doppler, self.sample_rate)
        return doppler

    def _with_model(
        self, event: Event, switches: list[Ramp], dopplers: list[Ramp]
    ) -> "LinkTimeline":
        """Adds to `switches`. `dopplers` are those of the events that came with this one."""
        earlier = bisect_right(switches, event.frame, key=lambda switch: switch.frame)
        model, keys = event.keys.model, dict(event.keys.model_extra or {})
        variants, paced = self.variants, self.paced_by_tracks
        if model is None and "paths" not in keys:  # new keys for the model in force
            current = variants[int(switches[earlier - 1].value) if earlier else 0]
            model, keys = current.model, {**current.keys, **keys}
        number = next((n for n, each in enumerate(variants) if each.is_named(model, keys)), None)
        if number is None:
            set_so_far = [d for d in (*self.doppler.ramps, *dopplers) if d.frame <= event.frame]
            doppler = set_so_far[-1].value if set_so_far else self.given_doppler
            number, variants = len(variants), (*variants, self._variant(model, keys, doppler))
            if _leaves_speed_to_tracks(self.link) and not set_so_far and not self.link.doppler:
                paced = paced or variants[-1].follows_doppler
        switches.insert(earlier, Ramp(event.frame, event.ramp, number))
        return replace(self, variants=variants, paced_by_tracks=paced)

    def _variant(
        self, model: str | None, keys: Mapping[str, Any], doppler: float | None
    ) -> ModelVariant:
        doppler = _ANY_DOPPLER if doppler == 0 else doppler
        context = replace(self.link.context, doppler=doppler, depends_on=Dependencies())
        profile = build_profile(model, keys, context, EventKeys.key_names())
        variation, scale = variation_of(profile)
        parts, on_grid = tuple(map(self._reduced, variation.parts)), self.link.method != "exact"
        pace = doppler or profile.doppler, follows_doppler(profile, context)
        return ModelVariant(model, keys, variation, scale, parts, on_grid, *pace)

    def _reduced(self, profile: Profile) -> Profile:
        """By the link's method, for a profile that the network's planners did not see."""
        if self.link.method in ("exact", "nearest") or len(profile.paths) == 1:
            return profile
        asked = replace(self.request, profile=profile, mirror_of=None, droppable=False)
        if asked.method == "optimal" and asked.tolerance is None:
            paths = self.reduction.profile.paths  # a tap may hold several
            taps = len(paths if asked.first_rules else {path.delay for path in paths})
            asked = replace(asked, taps=asked.taps or min(taps, MOST_OPTIMAL_TAPS))
        return reduce_network(NetworkRequest(self.band, (asked,)), _count_paths)[0].profile

    def _unfrozen(self) -> "LinkTimeline":
        """Ready for a change of Doppler. A model built at 0 Hz has no spectrum to scale."""
        if not any(variant.fades for variant in self.variants) and self.stride == np.inf:
            raise BadKey(
                "doppler",
                f"{self.link.name} does not fade. Give it a `model`, or set `frequency_shift`.",
            )
        own, *others = self.variants
        if own.doppler or not own.fades:
            return self
        return replace(self, variants=(self._variant(own.model, own.keys, 0.0), *others))


def _leaves_speed_to_tracks(link: Link) -> bool:
    return any(link.context.speeds or ()) and link.keys.doppler is link.keys.speed is None


def _count_paths(link: LinkRequest, reduction: Reduction) -> int:
    if not (reduction.on_grid or link.first_rules):  # here it would be rounded, and not be exact
        return limits.TAPS
    return len(reduction.profile.paths) * link.antenna_pairs
