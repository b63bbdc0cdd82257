"""A link's true channel, built once for all the links of a mesh that would get the same."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fadeforge.model.channels.model import Context
from fadeforge.model.channels.paths import Profile
from fadeforge.model.channels.registry import build_profile, find_model
from fadeforge.model.network.mimo import Coupling, couple
from fadeforge.model.scenario.keys import LinkKeys, refuse_misplaced_keys
from fadeforge.model.support.errors import InputError
from fadeforge.model.support.units import to_db
from fadeforge.model.support.validation import reading

_NOTABLE_INTERFERENCE = 1.0  # dB


@dataclass(frozen=True, eq=False)
class TrueChannel:
    profile: Profile
    coupling: Coupling
    power: float  # the profile's mean power gain
    pair_power: float  # the same with the matrices, averaged over the antenna pairs
    drawn: bool  # its paths depend on the seed
    follows_doppler: bool  # its fading rate is the link's Doppler, and not the model's own
    doubts: tuple[str, ...]


class TrueChannels:
    def __init__(self) -> None:
        self._shared: dict[object, tuple[LinkKeys, TrueChannel]] = {}

    def of(self, keys: LinkKeys, context: Context, flipped: bool) -> TrueChannel:
        """`flipped` is an FDD return link."""
        alike = id(keys), replace(context, name=""), flipped
        if alike in self._shared:
            return self._shared[alike][1]
        channel = _build(keys, context, flipped)
        if not channel.drawn and channel.profile.variation is None:
            self._shared[alike] = keys, channel  # holding the keys keeps their id unique
        return channel


def _build(keys: LinkKeys, context: Context, flipped: bool) -> TrueChannel:
    if keys.model_keys:
        with reading("model"):
            taken = set(find_model(keys.model or "paths").keys.key_names())
        refuse_misplaced_keys(sorted(keys.model_keys.keys() - taken))
    profile = build_profile(keys.model, keys.model_keys, context, keys.key_names())
    coupling = couple(keys, profile, context, flipped)
    coherence = _coherence(profile, context.band)
    if keys.model is None or find_model(keys.model).build is find_model("paths").build:
        # Typed paths count by the sum of their powers, which is what `gain` was set against.
        if abs(to_db(coherence)) > _NOTABLE_INTERFERENCE:
            note = f"its steady paths add up to {to_db(coherence):+.1f} dB over the band"
            profile = replace(profile, notes=(*profile.notes, f"{note}, which `snr` leaves out"))
        coherence = 1.0
    pair_power = coupling.mean_power(profile) * coherence
    if not pair_power > 0:
        raise InputError("nothing gets through this link. Remove it, or give it some gain.")
    power = profile.power * coherence
    doubts = tuple(_doubts(keys, profile, coupling, context))
    drawn, follows = context.depends_on.seed, follows_doppler(profile, context)
    return TrueChannel(profile, coupling, power, pair_power, drawn, follows, doubts)


def follows_doppler(profile: Profile, context: Context) -> bool:
    """Whether a profile just built in this context fades at the context's Doppler.

    It does not if a typed path has a faster Doppler of its own, which then sets the link's pace.
    """
    fastest = 1.000001 * (context.doppler or 0.0)
    return context.depends_on.doppler and 0 < profile.doppler <= fastest


def _doubts(
    keys: LinkKeys, profile: Profile, coupling: Coupling, context: Context
) -> Iterator[str]:
    if any(context.arrays) and not context.depends_on.arrays and keys.matrix is None:
        yield (
            "its model has no angles, so an array gives it only a count of antennas. For spacing, "
            'polarisation and orientation, take a model such as "cdl-c" or "tgn-d".'
        )
    silent = np.flatnonzero(~coupling.steady.any(axis=1))
    if len(silent) and keys.matrix is None and not any(path.matrix for path in profile.paths):
        yield (
            f"a static link's matrix is the identity, so receive antenna {silent[0]} gets "
            "nothing from it. Give a `matrix` to change that."
        )
    fades = any(path.scattered_power for path in profile.paths)
    if keys.correlation is not None and not fades:
        yield "`correlation` has no effect, since no path fades. Give a `model`, or a `matrix`."
    moves = fades or any(path.shift or path.steady_shift for path in profile.paths)
    if (keys.doppler or keys.speed) and not (moves or profile.variation or keys.shadowing):
        yield (
            f"`{'doppler' if keys.doppler else 'speed'}` has no effect, since no path fades. Give "
            'a model, such as "flat", or move the signal with `frequency_shift`.'
        )


def _coherence(profile: Profile, band: tuple[float, float]) -> float:
    """The gain over the band against the sum of the powers. A filter's paths add as voltages."""
    if sum(bool(path.mix or path.steady_power) for path in profile.paths) < 2:
        return 1.0
    apart = sum(path.power * path.pair_power for path in profile.paths)
    return profile.band_power(band) / apart if apart else 0.0
