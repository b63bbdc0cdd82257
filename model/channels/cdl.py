"""The clustered delay lines of 3GPP TR 38.901, section 7.7.

A cluster is one path, whose Doppler spectrum is its 20 rays. The seed gives each ray its phases
when the Program runs. All else is fixed here, so another seed needs no other plan.
"""

import functools
import itertools
import math
import pathlib
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import StrictBool

from fadeforge.model.channels.antennas import Floats, direction
from fadeforge.model.channels.keys import Index, Radians
from fadeforge.model.channels.model import Context, Model, ModelKeys
from fadeforge.model.channels.paths import RAY, Lobe, PairGains, Path, Profile, Wave
from fadeforge.model.channels.polarization import (
    antenna_gain_notes,
    line_of_sight_gains,
    polarization_terms,
)
from fadeforge.model.support.units import Angle, Decibels, Delay, from_db
from fadeforge.model.support.validation import REQUIRED, key

Complexes = NDArray[np.complex128]

_TABLES = pathlib.Path(__file__).parent / "tables" / "clusters" / "cdl.toml"
_ANGLES = ("aod", "aoa", "zod", "zoa")  # D is at the base station, and A at the handset
# Table 7.5-3: the rays' offsets from their cluster's angle, for an rms spread of one.
_OFFSETS = np.outer(
    [0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551], [1, -1]
).ravel()
# A random coupling of 20 rays ties their angles together by chance, which moves the correlation in
# time by up to 0.06 from its mean over all couplings. These ranks of the four angles' offsets move
# it a third as far. They come from annealing a kernel measure of dependence between each two rows.
_EVEN_COUPLING = (
    (0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19),
    (13, 3, 17, 6, 1, 12, 11, 7, 8, 0, 19, 10, 14, 5, 15, 2, 16, 4, 18, 9),
    (12, 2, 17, 5, 16, 8, 0, 14, 10, 7, 11, 19, 6, 3, 15, 13, 1, 18, 4, 9),
    (6, 17, 2, 12, 15, 0, 11, 5, 19, 7, 10, 8, 14, 1, 18, 3, 4, 13, 16, 9),
)


class MeanAngleKeys(ModelKeys):
    aod: Angle | None = key("azimuth at the base station")
    aoa: Angle | None = key("azimuth at the handset")
    zod: Angle | None = key("zenith angle at the base station", ge=0, le=180)
    zoa: Angle | None = key("zenith angle at the handset", ge=0, le=180)


class AngleSpreadKeys(ModelKeys):
    aod: Angle | None = key("in azimuth at the base station", ge=0, le=180)
    aoa: Angle | None = key("in azimuth at the handset", ge=0, le=180)
    zod: Angle | None = key("in zenith angle at the base station", ge=0, le=180)
    zoa: Angle | None = key("in zenith angle at the handset", ge=0, le=180)


class CdlKeys(ModelKeys):
    delay_spread: Delay = key('the rms delay spread, such as "100 ns"', REQUIRED, gt=0)
    heading: Radians = key("the azimuth in which the handset travels", "0 deg")
    climb: Radians = key("the angle of its travel above the horizon", "0 deg")
    mean_angles: MeanAngleKeys | None = key("new means: a table of aod, aoa, zod and zoa")
    angle_spreads: AngleSpreadKeys | None = key("new rms spreads: a table of the same")
    xpr: Decibels | None = key("what keeps its polarisation over what changes it")
    draw: Index | None = key("a random coupling of the rays' angles, in place of an even one")
    lock_polarizations: StrictBool = key(
        "the seed draws one phase for a ray, not one for each pair of polarisations", False
    )


class LosCdlKeys(CdlKeys):
    k_factor: Decibels | None = key("the line of sight over all scatter (TR 38.901, 7.7.6)")


@dataclass(frozen=True)
class _Rays:
    """Each array is [ray]. A cluster's rays are together, and a line of sight comes last."""

    delays: Floats  # seconds
    powers: Floats  # they add up to one
    angles: Floats  # [_ANGLES, ray], in degrees


@functools.cache
def _table(name: str) -> dict[str, Any]:
    return dict(tomllib.loads(_TABLES.read_text(encoding="utf-8"))[name])


def _build(table: dict[str, Any], keys: CdlKeys, context: Context) -> Profile:
    random = np.random.default_rng(keys.draw or 0)
    rays = _scale_angles(_rays(table, keys, random), keys)
    aod, aoa, zod, zoa = np.radians(rays.angles)
    base_station, handset = context.need_arrays()
    ends = base_station.response(aod, zod), handset.response(aoa, zoa)
    travel = direction(np.array(keys.heading), np.array(math.pi / 2 - keys.climb))
    cosines, doppler = direction(aoa, zoa) @ travel, context.need_doppler()

    leak = from_db(-(table["xpr"] if keys.xpr is None else keys.xpr)) ** 0.5
    scattered = polarization_terms(*ends, context.uplink)  # [ray, pair, random phase]
    scattered *= np.sqrt(rays.powers)[:, None, None] * [1, leak, leak, 1]
    if keys.lock_polarizations:
        scattered = scattered @ np.exp(2j * np.pi * random.random((len(aod), 4, 1)))
    clusters = np.arange(len(table["clusters"]) * len(_OFFSETS)).reshape(-1, len(_OFFSETS))
    paths = [
        _cluster(float(rays.delays[own[0]]), scattered[own], cosines[own], doppler)
        for own in clusters
    ]
    if "line_of_sight" in table:
        for matrix, gain in line_of_sight_gains(ends[0][-1], ends[1][-1], context.uplink):
            power, shift = gain * float(rays.powers[-1]), doppler * float(cosines[-1])
            paths.insert(0, Path(0.0, power, None, doppler, steady_shift=shift, matrix=matrix))
    profile = Profile(tuple(sorted(paths, key=lambda path: path.delay)))
    waves = () if keys.lock_polarizations else _waves(rays, leak**2, clusters.size)
    return replace(profile, notes=tuple(_notes(profile, rays, keys)), waves=waves)


def _waves(rays: _Rays, leak: float, scattered: int) -> tuple[Wave, ...]:
    """The ray after the `scattered` ones is a line of sight."""
    rows = enumerate(np.vstack([rays.powers, rays.angles]).T.tolist())
    return tuple(
        Wave(power, ((aod, zod, 0.0), (aoa, zoa, 0.0)), leak if number < scattered else None)
        for number, (power, aod, aoa, zod, zoa) in rows
    )


def _rays(table: dict[str, Any], keys: CdlKeys, random: np.random.Generator) -> _Rays:
    """Steps 1 and 2 of 7.7.1, with the K-factor of 7.7.6 and the delays of 7.7.3."""
    rows = np.repeat(np.array(table["clusters"], float), len(_OFFSETS), axis=0).T
    offsets = _even_offsets(len(table["clusters"]))
    if keys.draw is not None:
        offsets = random.permuted(offsets, axis=2)
    rows[2:] += offsets.reshape(len(_ANGLES), -1) * np.array(table["ray_spreads"])[:, None]
    powers = 10 ** (rows[1] / 10) / len(_OFFSETS)
    if sight := table.get("line_of_sight"):
        rows, powers = np.column_stack([rows, sight]), np.append(powers, from_db(sight[1]))
    delays = rows[0]
    if (k_factor := getattr(keys, "k_factor", None)) is not None:
        powers[:-1] *= powers[-1] / powers[:-1].sum() / from_db(k_factor)
        delays = delays / math.sqrt(np.cov(delays, aweights=powers, ddof=0))
    return _Rays(delays * keys.delay_spread, powers / powers.sum(), rows[2:])


def _even_offsets(clusters: int) -> Floats:
    """[angle, cluster, ray]. Each cluster takes the coupling's rows in another order and with other
    signs, since some have the same angles and would otherwise have the same shifts.
    """
    orders = np.array(list(itertools.permutations(range(len(_ANGLES)))))
    numbers = np.arange(clusters)
    signs = 1 - 2 * (numbers >> np.arange(len(_ANGLES))[:, None] & 1)
    offsets = np.sort(_OFFSETS)[np.array(_EVEN_COUPLING)]
    return np.asarray(offsets[orders[7 * numbers % len(orders)].T] * signs[..., None])


def _mean_and_spread(degrees: Floats, powers: Floats) -> tuple[float, float]:
    """The circular ones of Annex A, in degrees."""
    mean = powers @ np.exp(1j * np.radians(degrees))
    spread = math.sqrt(max(0.0, -2 * math.log(abs(mean))))
    return math.degrees(np.angle(mean)), math.degrees(spread)


def _scale_angles(rays: _Rays, keys: CdlKeys) -> _Rays:
    """Equation 7.7-5."""
    angles = rays.angles.copy()
    for name, own in zip(_ANGLES, angles, strict=True):
        wanted = getattr(keys.mean_angles, name, None), getattr(keys.angle_spreads, name, None)
        if wanted == (None, None):
            continue
        mean, spread = _mean_and_spread(own, rays.powers)
        stretch = 1.0 if wanted[1] is None else wanted[1] / spread
        apart = (own - mean + 180) % 360 - 180
        own[:] = stretch * apart + (mean if wanted[0] is None else wanted[0])
        if name in ("zod", "zoa"):
            own[:] = own.clip(0, 180)
    return replace(rays, angles=angles)


def _cluster(delay: float, gains: Complexes, cosines: Floats, doppler: float) -> Path:
    """From its rays' gains [ray, pair, random phase]."""
    matrix, power = PairGains.normalized(np.hstack(list(gains)))
    lobes = []
    for own, cosine in zip(gains, cosines.tolist(), strict=True):
        ray_matrix, ray_power = PairGains.normalized(own)
        lobes.append(Lobe(RAY, ray_power / power, cosine, 0.0, ray_matrix))
    return Path(delay, power, 0.0, doppler, tuple(lobes), matrix=matrix)


def _notes(profile: Profile, rays: _Rays, keys: CdlKeys) -> Iterator[str]:
    yield from antenna_gain_notes(profile)
    for name, own in zip(_ANGLES, rays.angles, strict=True):
        if any(getattr(k, name, None) is not None for k in (keys.mean_angles, keys.angle_spreads)):
            mean, spread = _mean_and_spread(own, rays.powers)
            yield f"{name} comes out with a mean of {mean:.1f} deg and a spread of {spread:.1f} deg"


def _model(name: str, number: int, has_sight: bool) -> Model:
    declared = LosCdlKeys if has_sight else CdlKeys

    def build(keys: declared, context: Context) -> Profile:  # type: ignore[valid-type]
        return _build(_table(name), keys, context)

    sight = "line of sight" if has_sight else "no line of sight"
    return Model(
        name,
        "3GPP NR",
        f"Clustered profile {name[-1].upper()} for antenna arrays, {sight}",
        f"3GPP TR 38.901 Table 7.7.1-{number}",
        build,
        example={"delay_spread": "100 ns", "doppler": "100 Hz"},
        setting={"sample_rate": "30.72 MS/s"},
        example_antennas=2,
        caveat="The table was compared between two implementations, not with the standard's text.",
    )


MODELS = (
    _model("cdl-a", 1, has_sight=False),
    _model("cdl-b", 2, has_sight=False),
    _model("cdl-c", 3, has_sight=False),
    _model("cdl-d", 4, has_sight=True),
    _model("cdl-e", 5, has_sight=True),
)
