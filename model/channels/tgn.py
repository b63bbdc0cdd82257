"""The indoor Wi-Fi channels of IEEE 802.11-03/940r4 (TGn), and the finer taps of 09/0308r12 (TGac).

A tap is Gaussian. Each cluster on it arrives and departs in the horizontal plane, with a Laplacian
spread of azimuths, and so adds R_tx (x) R_rx to the covariance of its antenna pairs.
"""

import functools
import math
import pathlib
import tomllib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import StrictBool

from fadeforge.model.channels.antennas import AntennaArray, Floats
from fadeforge.model.channels.model import Context, Model, ModelKeys
from fadeforge.model.channels.paths import Lobe, PairGains, Path, Profile, Shape, Wave
from fadeforge.model.channels.polarization import antenna_gain_notes, line_of_sight_gains
from fadeforge.model.support import limits
from fadeforge.model.support.units import (
    SPEED_OF_LIGHT,
    Decibels,
    Delay,
    Frequency,
    Speed,
    format_quantity,
    from_db,
)
from fadeforge.model.support.validation import BadKey, key

Complexes = NDArray[np.complex128]

_TABLES = pathlib.Path(__file__).parent / "tables" / "clusters" / "tgn.toml"
_TAP_SPACING = 10e-9  # seconds
_WIDEST_BAND = 40e6  # Hz, for taps that far apart; each doubling of it halves their spacing
_MOST_HALVINGS = 5
_SIGHT_ANGLE = math.radians(45)  # at both ends, and to the motion

# The bell is 1 / (1 + 9 (f / doppler)^2), which is 10 dB down at the Doppler.
_BELL_REACH = 5.0  # Dopplers
_BELL = Shape(
    "wide-bell", tuple((1 / (1 + 9 * np.linspace(0, _BELL_REACH, 257) ** 2)).round(9).tolist())
)
_VEHICLE_SHARE = 1 / 3  # of its tap's power
_VEHICLE_WIDTH = 0.01  # of its shift, to where it is 10 dB down
_FLICKER_POWER = 0.0203**2 + 0.0107**2  # over the link's: the mean of a squared Gaussian
_FLICKER_LINES = {2: 0.0, 6: -15.0, 10: -20.0}  # dB, by multiple of the mains frequency


class TgnKeys(ModelKeys):
    line_of_sight: StrictBool | None = key("default: only at a distance within the breakpoint")
    k_factor: Decibels | None = key("the first tap's steady over scattered power")
    tap_spacing: Delay | None = key("10 ns over a power of two; default: by the bandwidth", gt=0)
    xpr: Decibels = key("the scatter that keeps its polarisation over what changes it", "3 dB")

    only_with = {"k_factor": ("line_of_sight", (True, None))}


class LampKeys(TgnKeys):
    mains: Frequency | None = key("adds the flicker of fluorescent lamps on this supply", gt=0)


class VehicleKeys(TgnKeys):
    vehicle_speed: Speed = key("of the car whose echo is in the third tap", "40 km/h", ge=0)


class _Echo(NamedTuple):
    """What the clusters on one path have in common."""

    delay: float
    shift: float = 0.0
    width: float = 1.0  # of its bell, over the Doppler


@functools.cache
def _table(name: str) -> dict[str, Any]:
    return dict(tomllib.loads(_TABLES.read_text(encoding="utf-8"))[name])


def _build(table: dict[str, Any], keys: TgnKeys, context: Context) -> Profile:
    doppler, steps = context.need_doppler(), _steps(keys, context)
    echoes = _echoes(table, keys, context, steps)
    pairs = math.prod(context.antennas)
    fix = "Use fewer antennas, or a CDL model."
    limits.check(len(echoes) * pairs * (pairs + 1) / 2, limits.MIX_ENTRIES, "mix entries", fix)
    k_factor = _k_factor(table, keys, context)
    steady = k_factor * sum(echoes[_Echo(0.0)])
    total = steady + sum(map(sum, echoes.values()))

    access_point, station = context.need_arrays()
    covariances = np.array(
        [
            _pair_covariance(
                _covariance(access_point, *cluster["aod"]),
                _covariance(station, 180 + cluster["aoa"][0], cluster["aoa"][1]),
                from_db(-keys.xpr),
                context.uplink,
            )
            for cluster in table["clusters"]
        ]
    )
    paths = []
    if steady:
        level = np.array(math.pi / 2)
        at_access_point = access_point.response(np.array(_SIGHT_ANGLE), level)
        at_station = station.response(np.array(math.pi + _SIGHT_ANGLE), level)
        shift = doppler * math.cos(_SIGHT_ANGLE)
        for matrix, gain in line_of_sight_gains(at_access_point, at_station, context.uplink):
            power = gain * steady / total
            paths.append(Path(0.0, power, None, doppler, steady_shift=shift, matrix=matrix))
    for echo, powers in sorted(echoes.items()):
        matrix, power = PairGains.normalized(_root(np.tensordot(powers / total, covariances, 1)))
        spectrum = (Lobe(_BELL, width=_BELL_REACH * echo.width),)
        paths.append(Path(echo.delay, power, 0.0, doppler, spectrum, echo.shift, matrix=matrix))
    profile = Profile(tuple(paths))
    notes = list(antenna_gain_notes(profile))
    if steps > 1 and len(table["delays"]) > 1:
        notes.append(
            f"taps from {format_quantity(_TAP_SPACING / steps, 's')} apart, as in 802.11ac"
        )
    if steady and keys.line_of_sight is keys.k_factor is None:
        notes.append(f"a line of sight, since the nodes are within {table['breakpoint']} m")
    waves = tuple(_waves(table, np.sum([*echoes.values()], axis=0), steady, from_db(-keys.xpr)))
    return replace(profile, notes=tuple(notes), waves=waves)


def _waves(table: dict[str, Any], powers: Floats, steady: float, leak: float) -> Iterator[Wave]:
    """One for each cluster, and one for any line of sight."""
    for cluster, power in zip(table["clusters"], powers.tolist(), strict=True):
        (aod, aod_spread), (aoa, aoa_spread) = cluster["aod"], cluster["aoa"]
        yield Wave(power, ((aod, 90.0, aod_spread), (180 + aoa, 90.0, aoa_spread)), leak)
    if steady:
        sight = math.degrees(_SIGHT_ANGLE)
        yield Wave(steady, ((sight, 90.0, 0.0), (180 + sight, 90.0, 0.0)), None)


def _steps(keys: TgnKeys, context: Context) -> int:
    """How many taps each of the table's becomes."""
    if keys.tap_spacing is None:
        halvings = math.ceil(math.log2(context.bandwidth / _WIDEST_BAND) - 1e-9)
        return 1 << min(max(halvings, 0), _MOST_HALVINGS)
    for halvings in range(_MOST_HALVINGS + 1):
        if math.isclose(keys.tap_spacing * 2**halvings, _TAP_SPACING, rel_tol=1e-6):
            return 1 << halvings
    raise BadKey("tap_spacing", "it must be 10, 5, 2.5, 1.25, 0.625 or 0.3125 ns.")


def _k_factor(table: dict[str, Any], keys: TgnKeys, context: Context) -> float:
    if keys.k_factor is not None:
        return from_db(keys.k_factor)
    near = context.distance is not None and context.distance < table["breakpoint"]
    has_sight = near if keys.line_of_sight is None else keys.line_of_sight
    return from_db(table["k_factor"]) if has_sight else 0.0


def _echoes(
    table: dict[str, Any], keys: TgnKeys, context: Context, steps: int
) -> dict[_Echo, Floats]:
    """[cluster]: the scattered power of each path, at the table's scale."""
    echoes: dict[_Echo, Floats] = defaultdict(lambda: np.zeros(len(table["clusters"])))
    doppler, flickering = context.need_doppler(), []
    speed, mains = getattr(keys, "vehicle_speed", 0.0), getattr(keys, "mains", None)
    for number, cluster in enumerate(table["clusters"]):
        for tap, delay, power in _taps(table["delays"], cluster, steps):
            if speed and doppler and tap in cluster.get("vehicle", ()):
                shift = speed * context.need_carrier() / SPEED_OF_LIGHT
                car = _Echo(delay, shift, _VEHICLE_WIDTH * shift / doppler)
                echoes[car][number] += power * _VEHICLE_SHARE
                power *= 1 - _VEHICLE_SHARE
            if tap in cluster.get("flicker", ()):
                flickering.append((number, delay, power))
            echoes[_Echo(delay)][number] += power
    if mains:
        lines = {multiple * mains: from_db(level) for multiple, level in _FLICKER_LINES.items()}
        scale = _FLICKER_POWER * sum(map(sum, echoes.values()))
        scale /= sum(lines.values()) * sum(power for _, _, power in flickering)
        for number, delay, power in flickering:
            for shift, line in lines.items():
                echoes[_Echo(delay, shift)][number] += scale * line * power
    return dict(echoes)


def _taps(
    delays: list[int], cluster: dict[str, Any], steps: int
) -> Iterator[tuple[int, float, float]]:
    """(the table's tap in ns, seconds, power). TGac puts more taps in the 10 ns after each of a
    cluster's but the last, with powers on a straight line in dB to the next.
    """
    own = delays[delays.index(cluster["first"]) :][: len(cluster["powers"])]
    for tap in own:
        for step in range(1 if tap == own[-1] else steps):
            delay = tap + step * 10 / steps
            yield tap, delay * 1e-9, from_db(float(np.interp(delay, own, cluster["powers"])))


def _covariance(array: AntennaArray, mean: float, spread: float) -> Complexes:
    """[(theta, phi), port, port], for azimuths in degrees that are Laplacian within half a turn."""
    points = int(np.clip(32 * array.aperture, 1440, 1 << 16))
    offsets = (np.arange(points) + 0.5) / points * 360 - 180
    scale = spread
    for _ in range(12):  # cutting the tails narrows it, so widen it until it has its spread
        weights = np.exp(-math.sqrt(2) * np.abs(offsets) / scale)
        weights /= weights.sum()
        scale *= spread / math.sqrt(weights @ offsets**2)
    fields = array.response(np.radians(mean + offsets), np.full(points, math.pi / 2)).T
    return np.asarray((fields * weights) @ fields.conj().swapaxes(1, 2))


def _pair_covariance(
    access_point: Complexes, station: Complexes, leak: float, uplink: bool
) -> Complexes:
    """[pair, pair]. `leak` is the power that changes its polarisation, over what keeps it."""
    sent, received = (station, access_point) if uplink else (access_point, station)
    heard = received + leak * received[::-1]
    return np.asarray(np.kron(sent[0], heard[0]) + np.kron(sent[1], heard[1]))


def _root(covariance: Complexes) -> Complexes:
    """A Cholesky factor, since it is unique and its zeros save mix entries."""
    floor = 1e-10 * covariance.diagonal().real.max()  # a large array's is singular
    root = np.linalg.cholesky(covariance + floor * np.eye(len(covariance)))
    return np.where(np.abs(root) ** 2 > 100 * floor, root, 0)


def _model(name: str, room: str, declared: type[TgnKeys] = TgnKeys) -> Model:
    def build(keys: declared, context: Context) -> Profile:  # type: ignore[valid-type]
        return _build(_table(name), keys, context)

    return Model(
        name,
        "IEEE 802.11",
        f"Wi-Fi model {name[-1].upper()}: {room}",
        "IEEE 802.11-03/940r4 Appendix C; 802.11-09/0308r12 section 2",
        build,
        setting={"sample_rate": "20 MS/s"},
        example_antennas=2,
        assumes={"speed": "1.2 km/h", "carrier": "5.25 GHz"},
        caveat="The table was compared between two implementations, not with the standard's text.",
    )


def _in_still_room(model: Model) -> Model:
    """802.11ac and ax take the same rooms, with less movement in them."""
    name = model.name.replace("tgn", "tgac")
    return replace(
        model.preset(name, f"{model.summary}, with the slower fading of 802.11ac and ax"),
        aliases=(name.replace("tgac", "tgax"),),
        assumes={**model.assumes, "speed": "0.089 km/h"},
        setting={"sample_rate": "80 MS/s"},
        example_antennas=1,
    )


_TGN = (
    _model("tgn-a", "flat fading"),
    _model("tgn-b", "a home, 15 ns"),
    _model("tgn-c", "a home or a small office, 30 ns"),
    _model("tgn-d", "an office, 50 ns", LampKeys),
    _model("tgn-e", "a large office, 100 ns", LampKeys),
    _model("tgn-f", "a large space, 150 ns", VehicleKeys),
)
MODELS = (*_TGN, *map(_in_still_room, _TGN))
