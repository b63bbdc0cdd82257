"""Checks of a link's envelope at one frequency: its distribution, crossings and fades.

In theory the gain there is z = s + g, with s the steady lines and g Gaussian. Given s, the envelope
is Rice's, and so is the crossing rate (S. O. Rice, "Statistical Properties of a Sine Wave Plus
Random Noise"). Where several lines beat, both are averaged over draws of s.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import chndtr, expit, ndtr

from fadeforge.model.compiler.placement import Complexes
from fadeforge.model.support.units import to_db
from fadeforge.sounder.checks import Axis, Check, Judge, Statistic
from fadeforge.sounder.delay_checks import reference
from fadeforge.sounder.doppler_checks import correlations_of
from fadeforge.sounder.estimates import Floats, mean_of, power, ratio_of, share_of
from fadeforge.sounder.pulse_trains import PULSES, Gains, ImpulseResponses, interpolator, resampled
from fadeforge.sounder.theory import ChannelTheory, draw

ENVELOPE = Statistic("envelope", "Envelope distribution", "Probability of less", style="log")
K_FACTOR = Statistic("k_factor", "K-factor", "Relative variance of the power")
CROSSINGS = Statistic("level_crossings", "Level crossings", "Upward crossings", "1/s", "log")
DURATIONS = Statistic("fade_durations", "Fade durations", "Mean duration", "s", "log")

_PROBABILITIES = expit(np.linspace(-5.6, 4.9, 16))  # of the levels: 0.4% to 99.3%
_BEATS = 1024  # draws of the steady part, where it has several lines
_ANGLES = 16
_FINE_STEP = 1 / 32  # pulses: a fade of 25 dB still lasts three steps
_ALLOWANCE = 0.03
_LEAST_SCATTER = 1e-3  # of the power: with less, there is no fading to speak of
_ENOUGH = 40  # expected events, below which a mean over trains is far from Gaussian


@dataclass(frozen=True, eq=False)
class _Law:
    """The envelope's distribution and crossing rate in theory. Each array is [level].

    Levels are over the rms. The errors come from averaging over a finite number of draws of s.
    """

    levels: Floats
    below: Floats  # the probability of a smaller envelope
    below_error: Floats
    rate: Floats  # upward crossings a second
    rate_error: Floats


def independent_looks(heard: ImpulseResponses) -> float:
    """How many independent values of the fading a train is worth."""
    channel = heard.channel
    powers = power(channel.in_band).sum(axis=(1, 2)) * channel.scatters
    if not powers.any():
        return 1.0
    overlap = power(powers @ correlations_of(channel.motions, heard, PULSES) / powers.sum())
    return float(PULSES / (2 * overlap @ (1 - np.arange(PULSES) / PULSES) - 1))


def envelope_checks(judge: Judge, heard: ImpulseResponses) -> Iterator[Check]:
    channel = heard.channel
    pair, point = reference(channel)
    gains = channel.in_band[:, pair, point]
    rms = math.sqrt(power(gains).sum())
    gains = gains / rms
    scattered = min(float(power(gains[channel.scatters]).sum()), 1.0)
    if scattered < _LEAST_SCATTER:
        return
    transform = heard.transform(channel.frequencies[point : point + 1])[:, 0] / np.float32(rms)
    seen = heard.tuned[:, :, pair] @ transform
    law = _law(channel, gains, scattered)
    error = heard.amplitude_error * math.sqrt(channel.gain) / rms
    yield _k_factor(judge, seen, gains[~channel.fading], scattered, error)

    # Rays of powers p move a tail by up to 4 sum(p**2) of itself, by Edgeworth's series.
    rays = power(gains[channel.scatters & ~channel.fading]) / scattered
    allowance = _ALLOWANCE + 4 * float(rays @ rays)
    logs = np.log(law.levels)
    axis = Axis("Level over the rms", "dB", 20 * np.log10(law.levels))
    looks = independent_looks(heard)
    tail = np.minimum(law.below, 1 - law.below)
    # An error in the gain moves each level, by more where the steady part is what errs.
    moved = error * (1 + math.sqrt(1 - scattered) / law.levels) / 2
    below_slack = allowance * tail + law.below_error + moved * np.gradient(law.below, logs)
    below, _ = _count(np.abs(seen), law.levels)
    yield judge.check(
        ENVELOPE,
        share_of(below, law.below, looks),
        law.below,
        allowance=below_slack,
        resolution=0.07 + 2 * below_slack,
        axis=axis,
    )
    if not law.rate.any():
        return
    fine = np.abs(resampled(interpolator(_FINE_STEP), seen))
    below, crossings = _count(fine, law.levels)
    seconds = (fine.shape[1] - 1) * _FINE_STEP * heard.interval
    slope = np.abs(np.gradient(law.rate, logs))
    rate_slack = allowance + (law.rate_error + moved * slope) / law.rate
    # A deep fade can fall between two steps.
    duration = law.below / law.rate
    rate_slack += (_FINE_STEP * heard.interval / duration) ** 2
    judged = np.minimum(law.rate * seconds, looks * tail) * len(seen) > _ENOUGH
    resolution = np.where(law.rate > law.rate.max() / 2, 0.25 + 2 * rate_slack, np.inf)
    yield judge.check(
        CROSSINGS,
        mean_of(crossings / seconds),
        law.rate,
        allowance=rate_slack * law.rate,
        resolution=resolution * law.rate,
        axis=axis,
        judged=judged,
        retry=not judged[law.rate.argmax()],
    )
    duration_slack = rate_slack + below_slack / law.below
    yield judge.check(
        DURATIONS,
        ratio_of(below * seconds, crossings),
        duration,
        allowance=duration_slack * duration,
        resolution=(resolution + 2 * duration_slack) * duration,
        axis=axis,
        judged=judged,
        retry=not judged[law.rate.argmax()],
    )


def _count(envelope: Floats, levels: Floats) -> tuple[Floats, Floats]:
    """From [train, instant] to [train, level]: the share of time below, and upward crossings."""
    below, crossings = np.zeros((2, len(envelope), len(levels)))
    for number, level in enumerate(levels.astype(np.float32)):
        under = envelope < level
        below[:, number] = _bits(under) / under.shape[1]
        crossings[:, number] = _bits(under[:, :-1] > under[:, 1:])
    return below, crossings


def _bits(flags: np.typing.NDArray[np.bool_]) -> Floats:
    """How many are set in each row. It is several times quicker than a sum."""
    return np.asarray(np.bitwise_count(np.packbits(flags, axis=1)).sum(axis=1), dtype=np.float64)


def _k_factor(judge: Judge, seen: Gains, lines: Complexes, scattered: float, error: float) -> Check:
    """Check `seen` [train, pulse] by the moments of its power P.

    For one line and scatter, var(P) / mean(P)**2 = (1 + 2K) / (1 + K)**2.
    """
    powers = power(seen).astype(np.float64)
    first, second = powers.mean(axis=1), (powers**2).mean(axis=1)
    mean = max(float(first.mean()), 1e-30)
    # Each train's share of second / first**2, to first order.
    estimate = mean_of((second - 2 * second.mean() * (first / mean - 1)) / mean**2 - 1)
    expected = 1 - float(np.sum(power(lines) ** 2))
    note = ""
    if np.count_nonzero(lines) <= 1:
        note = f"K: {_k_text(float(estimate.value))}; theory: {_k_text(expected)}"
    allowance = 0.01 * expected + 4 * error * (1 - scattered) * expected**0.5
    return judge.check(
        K_FACTOR,
        estimate,
        expected,
        allowance=allowance,
        resolution=0.25 * expected + 2 * allowance,
        note=note,
    )


def _k_text(variance: float) -> str:
    steady = math.sqrt(min(max(1 - variance, 0.0), 1 - 1e-12))
    return f"{to_db(steady / (1 - steady)):.1f} dB" if steady > 0.4 else "Rayleigh"


def _law(channel: ChannelTheory, gains: Complexes, scattered: float) -> _Law:
    """Theory for `gains` [component] of unit total power, of which `scattered` fades."""
    shifts = np.array([motion.shift for motion in channel.motions])
    shares = power(gains) * channel.scatters / scattered
    mean_shift = shares @ shifts
    variances = np.array([motion.variance for motion in channel.motions])
    variance = shares @ (variances + (shifts - mean_shift) ** 2)
    slope_sigma = 2 * math.pi * math.sqrt(variance * scattered / 2)

    random = np.random.default_rng(0)
    lines = np.flatnonzero(~channel.scatters & (gains != 0))
    beats = _BEATS if len(lines) > 1 else 1
    each = draw([channel.motions[line] for line in lines], beats, random) * gains[lines]
    steady, slope = each.sum(axis=1), 2j * np.pi * each @ (shifts[lines] - mean_shift)
    slope *= np.exp(-1j * np.angle(steady))  # in the frame where s is real
    size = np.abs(steady)[:, None]

    scatter = random.normal(0, math.sqrt(scattered / 2), 8 * _BEATS).view(np.complex128)
    levels = np.quantile(np.abs(scatter.reshape(beats, -1) + size), _PROBABILITIES)
    below = chndtr(2 * levels**2 / scattered, 2, 2 * size**2 / scattered)

    # The integral round each level's circle, over the angles that have any density.
    sharpness = (2 * size * levels / scattered)[..., None]
    widest = np.minimum(np.pi, 5 / np.sqrt(sharpness + 1e-9))
    angles = widest * ((np.arange(_ANGLES) + 0.5) / _ANGLES * 2 - 1)
    radial = ((levels - size) ** 2 / scattered)[..., None]
    density = np.exp(sharpness * (np.cos(angles) - 1) - radial) / (np.pi * scattered)
    drift = slope.real[:, None, None] * np.cos(angles) + slope.imag[:, None, None] * np.sin(angles)
    rising = np.maximum(drift, 0)
    if slope_sigma > 0:
        x = drift / slope_sigma
        rising = drift * ndtr(x) + slope_sigma * np.exp(-x * x / 2) / math.sqrt(2 * math.pi)
    rate = levels * (2 * widest * density * rising).mean(axis=-1) * bool(channel.span[1])

    def error(values: Floats) -> Floats:
        return np.asarray(4 * values.std(axis=0) / math.sqrt(beats))

    return _Law(levels, below.mean(axis=0), error(below), rate.mean(axis=0), error(rate))
