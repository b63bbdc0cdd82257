"""Channels of a few separate paths: the user's own list, and the simplest textbook cases."""

import math
from dataclasses import replace
from typing import Annotated, Any

from pydantic import Field, StrictBool

from fadeforge.model.channels.keys import (
    LOS_DOPPLER,
    SPECTRUM,
    DopplerSpectrum,
    DrawnKeys,
    FadingKeys,
    NormalizedKeys,
    Radians,
    TableList,
    Two,
    Whole,
    read_spectrum,
)
from fadeforge.model.channels.model import MOST_PATHS, Context, Model, ModelKeys, normalize
from fadeforge.model.channels.paths import Path, Profile
from fadeforge.model.support.units import (
    Decibels,
    Delay,
    Frequency,
    Number,
    PathPower,
    from_db,
    to_db,
)
from fadeforge.model.support.validation import REQUIRED, BadKey, key, plain_name, reading

FAMILY = "Discrete paths"
TRANTER = "Tranter et al., Principles of Communication Systems Simulation"

_K_FACTOR = key("the steady power over the scattered")
_PHASE = key("the steady part's phase at time 0")


class PathRow(ModelKeys):
    delay: Delay = key("its delay", 0)
    power: PathPower = key("its mean power, in dB or dBm", 0)
    spectrum: Any = key('its Doppler spectrum, or "static" for no fading')
    k_factor: Decibels | None = _K_FACTOR
    phase: Radians | None = _PHASE
    doppler: Frequency | None = key("its maximum Doppler, in place of the link's", ge=0)
    frequency_shift: Frequency = key("moves the whole path up", 0)
    los_doppler: Number | None = key(LOS_DOPPLER.description, ge=-1, le=1)


class PathsKeys(NormalizedKeys):
    paths: TableList[PathRow] = key("a list of paths, or a CSV file", REQUIRED)
    spectrum: Any = key("the Doppler spectrum of paths that name none", "jakes")
    los_doppler: Number = LOS_DOPPLER


def _is_static(row: PathRow, keys: PathsKeys) -> bool:
    spectrum = keys.spectrum if row.spectrum is None else row.spectrum
    return isinstance(spectrum, str) and plain_name(spectrum) == "static"


def _typed_path(row: PathRow, keys: PathsKeys, context: Context) -> Path:
    path = Path(row.delay, from_db(row.power), shift=row.frequency_shift, phase=row.phase or 0.0)
    if _is_static(row, keys):
        for name in ("k_factor", "doppler", "los_doppler"):
            if getattr(row, name):
                raise BadKey(name, "a static path does not fade. Remove this, or its spectrum.")
        return replace(path, k_factor=None)
    for name in ("phase", "los_doppler"):
        if getattr(row, name) and row.k_factor is None:
            raise BadKey(
                name, 'a Rayleigh path has no steady part. Add k_factor, or spectrum = "static".'
            )
    doppler = context.need_doppler() if row.doppler is None else row.doppler
    spectrum = keys.spectrum if row.spectrum is None else row.spectrum
    with reading("spectrum"):
        path = replace(path, doppler=doppler, spectrum=read_spectrum(spectrum, context.folder))
    if row.k_factor is None:
        return path
    share = keys.los_doppler if row.los_doppler is None else row.los_doppler
    return replace(path, k_factor=from_db(row.k_factor), steady_shift=share * doppler)


def _typed(keys: PathsKeys, context: Context) -> Profile:
    if len(keys.paths) > MOST_PATHS:
        raise BadKey("paths", f"a link takes at most {MOST_PATHS} paths. Merge the close ones.")
    paths = []
    for index, row in enumerate(keys.paths):
        if row.doppler is None and not _is_static(row, keys) and context.doppler is None:
            context.need_doppler()  # the missing key is the link's, so its error names no row
        with reading(f"paths.{index}"):
            paths.append(_typed_path(row, keys, context))
    return normalize(Profile(tuple(paths)), keys.normalize)


class StaticKeys(ModelKeys):
    phase: Radians | None = _PHASE


def _static(keys: StaticKeys, context: Context) -> Profile:
    return Profile((Path(0.0, 1.0, None, phase=keys.phase or 0.0),))


class FlatKeys(FadingKeys):
    k_factor: Decibels | None = _K_FACTOR
    los_doppler: Number = LOS_DOPPLER
    phase: Radians | None = _PHASE


def _flat(keys: FlatKeys, context: Context) -> Profile:
    doppler = context.need_doppler()
    path = Path(0.0, 1.0, 0.0, doppler, keys.spectrum)
    if keys.k_factor is not None:
        path = replace(
            path,
            k_factor=from_db(keys.k_factor),
            steady_shift=keys.los_doppler * doppler,
            phase=keys.phase or 0.0,
        )
    elif keys.phase or keys.los_doppler != LOS_DOPPLER.default:
        name = "phase" if keys.phase else "los_doppler"
        raise BadKey(name, "a Rayleigh path has no steady part. Add k_factor.")
    return Profile((path,))


class RiceKeys(FlatKeys):
    k_factor: Decibels = key(_K_FACTOR.description, REQUIRED)


def _rice(keys: RiceKeys, context: Context) -> Profile:
    return _flat(keys, context)


class NakagamiKeys(FadingKeys):
    m: Number = key("the squared mean of the power over its variance", REQUIRED, ge=0.5, le=1e6)


def _nakagami(keys: NakagamiKeys, context: Context) -> Profile:
    """Its envelope is the length of 2m Gaussians. A tap is a sum of Gaussians, which is Rice."""
    if keys.m == 1:
        return Profile((Path(0.0, 1.0, 0.0, context.need_doppler(), keys.spectrum),))
    closest = 'Rice fading is never that deep: the closest is K = 0, which is model = "rayleigh".'
    if keys.m > 1:  # equal first two moments of the power: m = (K + 1)^2 / (2 K + 1)
        k_factor = keys.m - 1 + math.sqrt(keys.m * (keys.m - 1))
        closest = (
            f'The closest is model = "rice" with k_factor = "{to_db(k_factor):.2f} dB" '
            f"(K = {k_factor:.3g}): its power has the same variance, but more deep fades."
        )
    raise BadKey("m", f"Nakagami fading can be made only for m = 1, not {keys.m:g}. {closest}")


class TwoRayKeys(FadingKeys, NormalizedKeys):
    separation: Delay = key("the second path's delay", REQUIRED)
    second_power: Decibels = key("the second path's power over the first's", "0 dB")


def _two_rays(keys: TwoRayKeys, context: Context) -> Profile:
    first = Path(0.0, 1.0, 0.0, context.need_doppler(), keys.spectrum)
    second = replace(first, delay=keys.separation, power=from_db(keys.second_power))
    return normalize(Profile((first, second)), keys.normalize)


class SnapshotKeys(FadingKeys, DrawnKeys, NormalizedKeys):
    count: Two[Annotated[Whole, Field(ge=1, le=MOST_PATHS)]] = key(
        "the fewest and most paths", [2, 8]
    )
    max_delay: Delay = key("delays are uniform from 0 to this", "2 us")
    decay: Delay | None = key("mean power falls by 1/e in this delay", gt=0)
    fading: StrictBool = key("let the gains fade, in place of one fixed draw", False)

    only_with = {"spectrum": ("fading", (True,))}


def _snapshot(keys: SnapshotKeys, context: Context) -> Profile:
    fewest, most = keys.count
    if fewest > most:
        raise BadKey("count", "give the fewest paths first, as in [2, 8].")
    random = context.random(keys.draw)
    count = int(random.integers(fewest, most + 1))
    paths = []
    for delay in sorted(random.uniform(0, keys.max_delay, count).tolist()):
        power = math.exp(-delay / keys.decay) if keys.decay else 1.0
        if keys.fading:
            paths.append(Path(delay, power, 0.0, context.need_doppler(), keys.spectrum))
        else:  # a complex Gaussian gain
            phase = random.uniform(0, math.tau)
            paths.append(Path(delay, power * random.exponential(), None, phase=phase))
    return normalize(Profile(tuple(paths), notes=(f"drew {count} paths",)), keys.normalize)


class DenseIndoorKeys(DrawnKeys):
    delay_spread: Delay = key("rms; 30 to 300 ns is usual", "100 ns", gt=0)
    k_factor: Decibels = key("each path's steady over scattered power", "6 dB")
    density: Number = key("paths in each delay spread", 3, ge=1, le=100)
    spectrum: DopplerSpectrum = key(SPECTRUM, "flat")


def _dense_indoor(keys: DenseIndoorKeys, context: Context) -> Profile:
    """Paths on a grid whose geometric powers r^k have the rms spread: sqrt(r) / (1 - r) steps."""
    spread, doppler = keys.delay_spread, context.need_doppler()
    steps = keys.density
    ratio = ((math.sqrt(1 + 4 * steps**2) - 1) / (2 * steps)) ** 2
    count = math.ceil(math.log(1e-4) / math.log(ratio))
    random = context.random(keys.draw)
    paths = tuple(
        Path(
            index * spread / steps,
            ratio**index,
            from_db(keys.k_factor),
            doppler,
            keys.spectrum,
            steady_shift=doppler * random.uniform(-1, 1),
            random_phase=True,
        )
        for index in range(count)
    )
    return Profile(paths).normalized()


_FADING = {"doppler": "70 Hz"}

PATHS = Model(
    "paths",
    FAMILY,
    "Your own paths, typed as tables or in a CSV file",
    "The user's",
    _typed,
    example=_FADING
    | {
        "paths": [
            {"delay": "0 ns", "power": "0 dB", "spectrum": "static", "phase": "30 deg"},
            {"delay": "130 ns", "power": "-3 dB"},
            {"delay": "1 us", "power": "-9 dB", "k_factor": "6 dB"},
        ]
    },
)
STATIC = Model(
    "static",
    FAMILY,
    "One path that does not fade",
    f"{TRANTER}, section 14.3",
    _static,
    aliases=("awgn",),
)
_FLAT = Model(
    "flat",
    FAMILY,
    "One Rayleigh path, or Rice with k_factor",
    f"{TRANTER}, equations 14.32, 14.33 and 14.45",
    _flat,
    aliases=("rayleigh",),
    example=_FADING,
)
MODELS = (
    STATIC,
    _FLAT,
    replace(
        _FLAT.preset("rice", "One Rice path"),
        build=_rice,
        aliases=("rician", "ricean"),
        example=_FADING | {"k_factor": "6 dB"},
    ),
    Model(
        "nakagami",
        FAMILY,
        "One Nakagami path, for m = 1; any other m is refused with the closest Rice factor",
        f"{TRANTER}, section 14.6",
        _nakagami,
        aliases=("nakagami-m",),
        example=_FADING | {"m": 1},
        caveat="A tap is a sum of Gaussian processes, and no such sum is Nakagami unless m is 1.",
    ),
    PATHS,
    Model(
        "two-ray",
        FAMILY,
        "Two Rayleigh paths",
        f"{TRANTER}, figure 14.13",
        _two_rays,
        example=_FADING | {"separation": "1 us"},
    ),
    Model(
        "snapshot",
        FAMILY,
        "A random count of paths, with random delays and gains",
        f"{TRANTER}, section 14.7.2",
        _snapshot,
        caveat="The source names no distributions: count and delays are uniform, gains Gaussian.",
    ),
    Model(
        "indoor-dense",
        FAMILY,
        "Dense indoor multipath, each path Ricean",
        f"{TRANTER}, section 14.7.4",
        _dense_indoor,
        example={"doppler": "10 Hz"},
        setting={"sample_rate": "20 MS/s"},
        caveat="The exponential decay, the K-factor and the random directions are assumed.",
    ),
)
