"""A series of impulse responses from a sounder or a ray tracer, joined up in time.

Complex gains are baseband gains, and each snapshot is played as given. Between snapshots, a ray
whose delay moves turns by the carrier's cycles in that delay, which may be many more than its gains
show: gain(t) = slow(t) exp(-j 2 pi carrier delay(t)), and only slow(t) is interpolated.
"""

import warnings
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import StrictBool

from fadeforge.model.channels.files import read_channel
from fadeforge.model.channels.files.contents import (
    MOST_GAINS,
    Contents,
    FileKeys,
    FileRequest,
    FrequencySweep,
    SampledResponse,
    TracedRays,
    finite,
)
from fadeforge.model.channels.filters import Complexes, Floats, static_path
from fadeforge.model.channels.keys import NormalizedKeys
from fadeforge.model.channels.model import Context, Model
from fadeforge.model.channels.paths import Path, Profile
from fadeforge.model.channels.ray_tracking import in_own_columns
from fadeforge.model.channels.variation import STEADY, Gains, Moments, Variation
from fadeforge.model.program import formats
from fadeforge.model.support.errors import ChannelWarning, InputError
from fadeforge.model.support.units import Time, format_quantity, to_db
from fadeforge.model.support.validation import REQUIRED, BadKey, key, one_of, reading

MOST_RAYS = 4096  # over all antenna pairs

_POWER_SAMPLES = 64  # snapshots over which the mean power is taken
_SMALL_TURN = 1 / 16  # from one snapshot to the next; a straight line then sags by under 0.17 dB
_AGREEMENT = 0.8  # the least correlation of successive gains, once their delays' turn is taken out
# The correlation of successive snapshots below which they are too far apart. For straight lines it
# is a sag of 1 dB between them, and for size and phase a quarter of a turn.
_TOO_FAR = {"linear": 0.59, "polar": 0.0, "hold": -np.inf}


class ReplayKeys(NormalizedKeys, FileKeys):
    snapshots: Any = key(
        "the gains [snapshot, delay] or [snapshot, rx, tx, delay], in place of a file"
    )
    interval: Time = key('the time between snapshots, as in "1 ms"', REQUIRED, gt=0)
    interpolation: Annotated[str, one_of("interpolation", *_TOO_FAR)] = key(
        "of each gain: its I and Q, its size and phase, or none", "linear"
    )
    ray_phase: Annotated[str, one_of("ray_phase", "auto", "gains", "delays")] = key(
        "what a ray's phase follows; by default its delay too, if its gains agree", "auto"
    )
    loop: StrictBool = key("go back to the first snapshot, in place of holding the last", False)

    excludes = {"snapshots": ("file", "arrays", "variable", "delay_variable")}


class _Replay(Variation):
    """`gains`, `delays` and `turns` are [snapshot, part]. What never changes has one row."""

    def __init__(
        self,
        parts: list[Profile],
        gains: Complexes,
        delays: Floats,
        turns: Floats,
        keys: ReplayKeys,
    ) -> None:
        super().__init__(*parts)
        self._period, self._loops, self._how = keys.interval, keys.loop, keys.interpolation
        if self._loops:
            gains = np.vstack([gains, gains[:1]])
            delays = np.vstack([delays, delays[:1]]) if len(delays) > 1 else delays
            # A lap is a whole number of turns, so that each plays the same gains.
            turns = np.vstack([turns, np.round(turns[-1:])]) if len(turns) > 1 else turns
        self._gains, self._delays, self._turns = gains, delays, turns
        self.survey = np.arange(len(gains), dtype=np.float64) * self._period
        self.end = None if self._loops else float(self.survey[-1])
        if len(turns) > 1 and not self._loops:  # so that the survey shows the rays stopping
            self.survey = np.append(self.survey, len(gains) * self._period)
        self.interval = self._period / (16 if self._how == "hold" else 256)

    def _between(self, times: Floats) -> tuple[NDArray[np.int64], Floats]:
        """The snapshot before each time, and the share of the way to the next."""
        last = len(self._gains) - 1
        places = times / self._period
        places = places % last if self._loops else np.minimum(places, last)
        before = np.minimum(places.astype(np.int64), last - 1)
        return before, (places - before)[:, None]

    def gains(self, moments: Moments) -> Gains:
        before, share = self._between(moments.times)
        first, second = self._gains[before], self._gains[before + 1]
        if self._how == "hold":
            return np.where(share < 1, first, second)
        if self._how == "linear":
            return np.asarray(first + (second - first) * share)
        size = np.abs(first) + (np.abs(second) - np.abs(first)) * share
        start = np.angle(np.where(first == 0, second, first))
        return np.asarray(
            size * np.exp(1j * (start + np.angle(second * first.conj() + 0.0) * share))
        )

    def _joined(self, values: Floats, times: Floats) -> Floats:
        if len(values) == 1:
            return np.broadcast_to(values, (len(times), values.shape[1]))
        before, share = self._between(times)
        return np.asarray(values[before] + (values[before + 1] - values[before]) * share)

    def delays(self, times: Floats) -> Floats:
        return self._joined(self._delays, times)

    def turns(self, times: Floats) -> Floats:
        laps = times / self._period // (len(self._gains) - 1) * self._loops
        return np.asarray(self._joined(self._turns, times) + laps[:, None] * self._turns[-1])


def _replay(keys: ReplayKeys, context: Context) -> Profile:
    context.refuse_doppler("`interval`: the series has its own")
    frame = (1 << formats.frame_bits(context.sample_rate)) / context.sample_rate
    if keys.interval < frame * (1 - 1e-9):
        raise BadKey(
            "interval",
            f"a channel changes once a frame, which is {format_quantity(frame, 's')} at this "
            "sample rate. Leave out snapshots until they are that far apart.",
        )
    rays = _read(keys, context)
    gains, delays = rays.gains, rays.delays
    if len(gains) < 2:
        raise BadKey(
            "file", 'a series needs two snapshots or more. For one, take "impulse-response".'
        )
    rx, tx, ray = np.nonzero(gains.any(axis=0))
    if not 0 < len(ray) <= MOST_RAYS:
        raise BadKey(
            "file", f"it has {len(ray)} delays with any gain; a replay takes 1 to {MOST_RAYS}."
        )
    delays = np.broadcast_to(delays, (len(delays), *gains.shape[1:]))[:, rx, tx, ray]
    pairs = np.eye(gains[0, ..., 0].size).reshape(*context.antennas, *context.antennas)[rx, tx]
    gains = gains[:, rx, tx, ray]
    parts = [STEADY if pair.size == 1 else Profile((_on_pair(pair),)) for pair in pairs]
    held = _held_while_silent(delays, gains)
    slow, turns = _split_phase(gains, held, keys, context)
    variation = _Replay(parts, slow, held, turns, keys)
    profile = variation.carried_by(_snapshot(gains, delays, pairs, int(gains.any(axis=1).argmax())))
    some = np.linspace(0, len(gains) - 1, min(len(gains), _POWER_SAMPLES)).round().astype(int)
    some = np.union1d(some, np.abs(gains).sum(axis=1).argmax()) if not gains[some].any() else some
    powers = [_snapshot(gains, delays, pairs, n).band_power(context.band) for n in some]
    power = sum(powers) / len(powers)
    if not power > 1e-40:
        raise BadKey("file", "the responses are zero all over the band.")
    note = f"{len(gains)} snapshots, with a mean gain in the band of {to_db(power):.2f} dB"
    note += "; it is taken out, unless normalize = false" * keys.normalize
    if len(turns) > 1:
        fastest = float(f"{np.abs(np.diff(turns, axis=0)).max() / keys.interval:.4g}")
        note += f"; its rays turn with their delays, by up to {format_quantity(fastest, 'Hz')}"
    profile = Profile(profile.paths, notes=(*rays.notes, note), variation=variation)
    return profile.scaled(1 / power) if keys.normalize else profile


def _on_pair(pair: Floats) -> Path:
    return Path(0.0, 1.0, None, matrix=tuple(map(tuple, pair.astype(complex).tolist())))


def _snapshot(gains: Complexes, delays: Floats, pairs: Floats, number: int) -> Profile:
    present = np.flatnonzero(gains[number])
    distinct, which = np.unique(delays[number % len(delays), present], return_inverse=True)
    merged = np.zeros((len(distinct), *pairs.shape[1:]), dtype=np.complex128)
    np.add.at(merged, which, gains[number, present, None, None] * pairs[present])
    rays = zip(distinct.tolist(), merged, strict=True)
    return Profile(tuple(static_path(delay, gain) for delay, gain in rays if gain.any()))


def _held_while_silent(delays: Floats, gains: Complexes) -> Floats:
    """A ray that is not there has no true delay, so it takes one from when it is."""
    if len(delays) == 1:
        return delays
    snapshots, filled = np.arange(len(delays)), np.empty(delays.shape)
    for ray, present in enumerate(gains.T != 0):
        filled[:, ray] = np.interp(snapshots, snapshots[present], delays[present, ray])
    return filled


def _split_phase(
    gains: Complexes, delays: Floats, keys: ReplayKeys, context: Context
) -> tuple[Complexes, Floats]:
    """What is left of the gains to interpolate, and the turns since time 0 that the delays give."""
    no_turns = np.zeros((1, 1))
    if keys.ray_phase == "delays":
        if len(delays) == 1:
            raise BadKey("ray_phase", "the delays never change, so they give no phase. Remove it.")
        turns = context.need_carrier() * (delays[0] - delays)
        born, rays = (gains != 0).argmax(axis=0), np.arange(gains.shape[1])
        start = np.angle(gains[born, rays]) - 2 * np.pi * turns[born, rays]
        return np.abs(gains) * np.exp(1j * start), turns
    if keys.ray_phase == "gains" or keys.interpolation == "hold" or context.rules < 2:
        return gains, no_turns
    step = float(np.abs(np.diff(delays, axis=0)).max(initial=0))
    problem = ""
    if step and context.carrier is None:
        problem = (
            "a replay's delays move, and its gains may be too far apart to show their Doppler. "
            "Give the `carrier`"
        )
    elif context.carrier and step * context.carrier > _SMALL_TURN:
        turns = context.carrier * (delays[0] - delays)
        slow = gains * np.exp(-2j * np.pi * turns)
        moving = np.abs(np.diff(turns, axis=0)) > _SMALL_TURN
        # Gains that never turn were written without the carrier's phase, whatever they agree with.
        if _correlation(slow, moving) >= _AGREEMENT and _correlation(gains, moving) < 1 - 1e-12:
            return slow, turns
        problem = (
            f"a replay's delays move by up to {step * context.carrier:.3g} cycles of the carrier "
            "between snapshots, but its gains do not turn with them. Check the `carrier`, or set "
            'ray_phase = "delays"'
        )
    elif (alike := _correlation(gains)) < _TOO_FAR[keys.interpolation]:
        problem = (
            f"a replay's snapshots have a correlation of {alike:.2f} with the next, so its Doppler "
            "may alias and its power sag between them. Give closer ones, or rays with their delays"
        )
    if problem:
        keep = '; ray_phase = "gains" keeps it as it is.'
        warnings.warn(problem + keep, ChannelWarning, stacklevel=2)
    return gains, no_turns


def _correlation(gains: Complexes, where: Any = True) -> float:
    """Of the phases of each snapshot with the next, weighted by power: 1 if none turns."""
    products = gains[1:] * gains[:-1].conj() * where
    total = np.abs(products).sum()
    return float(products.real.sum() / total) if total else 1.0


def _read(keys: ReplayKeys, context: Context) -> TracedRays:
    """The series as rays, for the link's antennas."""
    contents: Contents
    if keys.has_contents:
        contents = read_channel(FileRequest(keys, context, "series"))
    elif keys.snapshots is not None:
        try:
            contents = SampledResponse(np.array(keys.snapshots, dtype=np.complex128))
        except (TypeError, ValueError):
            raise BadKey(
                "snapshots", 'expected rows of one length, such as [[1, 0], [1, "0.5j"]].'
            ) from None
    else:
        raise BadKey("file", "this key is missing. Name a .npy, .npz or .mat file.")
    if isinstance(contents, FrequencySweep):
        raise BadKey("file", 'it is one frequency response, so take model = "transfer-function".')
    if isinstance(contents, SampledResponse):
        keys.refuse_unused("equally spaced samples", "receiver", "transmitter", "batch")
    else:
        keys.refuse_unused("gains and delays", "response_rate")
    with reading("file" if keys.file else "arrays" if keys.has_contents else "snapshots"):
        rays = (
            _as_rays(contents, keys, context) if isinstance(contents, SampledResponse) else contents
        )
        if rays.directions is not None:
            rays = in_own_columns(rays, keys.interval, MOST_RAYS)
    delays = np.broadcast_to(rays.delays, (len(rays.delays), *rays.gains.shape[1:]))
    gains, delays = (keys.for_antennas(each, context) for each in (rays.gains, delays))
    return TracedRays(gains, delays, notes=rays.notes)


def _as_rays(series: SampledResponse, keys: ReplayKeys, context: Context) -> TracedRays:
    array, rate = series.array, keys.response_rate or series.rate or context.sample_rate
    if array.ndim not in (2, 4):
        raise InputError(
            f"the series has the shape {array.shape}. It must be [snapshot, delay] or "
            "[snapshot, rx, tx, delay]."
        )
    if array.size > MOST_GAINS:
        raise InputError(f"the series has over {MOST_GAINS:,} values. Cut it, or thin it out.")
    if rate < context.bandwidth:
        raise InputError(
            f"the responses cover {format_quantity(rate, 'Hz')}, less than the band's "
            f"{format_quantity(context.bandwidth, 'Hz')}. Set a narrower `bandwidth`."
        )
    gains = finite(array[:, None, None] if array.ndim == 2 else array)
    return TracedRays(gains, np.arange(gains.shape[-1])[None, None, None] / rate)


MODELS = (
    Model(
        "replay",
        "Imported",
        "A series of measured or ray-traced responses, interpolated between snapshots",
        "The user's; rays may be laid out as in Sionna, QuaDRiGa or NIST's Q-D traces",
        _replay,
        example={
            "snapshots": [[1, 0, 0.1], ["0.7+0.7j", 0, 0.3], ["1j", 0.2, 0.3]],
            "interval": "10 ms",
        },
    ),
)
