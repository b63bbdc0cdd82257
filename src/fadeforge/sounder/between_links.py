"""Checks between links: their fading is independent, unless one is the other's reciprocal."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fadeforge.sounder.checks import Check, Judge, Statistic
from fadeforge.sounder.delay_checks import reference
from fadeforge.sounder.estimates import Floats, power
from fadeforge.sounder.pulse_trains import Gains, ImpulseResponses
from fadeforge.sounder.theory import ChannelTheory

INDEPENDENCE = Statistic("independence", "Independence", "Largest correlation with another link")
RECIPROCITY = Statistic("reciprocity", "Reciprocity", "One less the correlation with its return")

_STEP = 4  # pulses: about one sample a Doppler cycle
_MOST_TAPS = 2048  # of all links together
_MOST_STEADY = 0.2  # of a tap's power, once its strongest line is taken out
_RESOLUTION = 0.6


@dataclass(frozen=True, eq=False)
class Fingerprint:
    """What is kept of a channel, to compare it with others."""

    channel: ChannelTheory
    scatter: Gains  # [tap, train, instant], without each tap's strongest line
    steady: Floats  # [tap]: the share of `scatter` that is still in weaker lines
    response: Gains  # [train, instant, rx, tx] at one frequency
    band_power: Floats  # [train, instant]: summed over tx, and the mean over rx


def fingerprint(heard: ImpulseResponses, channels: int) -> Fingerprint:
    """Keep a channel's strongest fading taps: fewer, the more `channels` are to be compared."""
    channel, taps = heard.channel, heard.channel.taps
    gains = heard.aligned(heard.tuned, _STEP)
    powers = power(taps.weight)
    scattered = channel.by_tap(powers * taps.fades, heard.lags).real
    instants = np.arange(gains.shape[1]) * _STEP * heard.interval
    series, shares = [], []
    for place in np.argsort(-scattered, axis=None)[: max(1, _MOST_TAPS // channels)]:
        pair, column = np.unravel_index(place, scattered.shape)
        if scattered[pair, column] * heard.amplitude**2 < 10:
            break
        own = gains[:, :, pair, column]
        lines = np.flatnonzero((taps.pair == pair) & (taps.lag == heard.lags[column]) & ~taps.fades)
        rest = 0.0
        if len(lines):
            strongest = taps.motions[taps.component[lines[powers[lines].argmax()]]]
            line = np.exp(2j * np.pi * (strongest.shift - channel.span[0]) * instants)
            own = own - np.outer(own @ line.conj() / len(line), line).astype(np.complex64)
            rest = float(powers[lines].sum() - powers[lines].max())
        left = float(power(own).mean())
        if left > 0.3 * scattered[pair, column] and rest < _MOST_STEADY * left:
            series.append(own)
            shares.append(rest / left)
    scatter = np.array(series, dtype=np.complex64).reshape(-1, *gains.shape[:2])
    point = reference(channel)[1]
    response = gains @ heard.transform(channel.frequencies[point : point + 1])[:, 0]
    band_power = power(heard.in_band[:, ::_STEP]).sum(axis=(2, 3)) / channel.shape[0]
    response = response.reshape(*response.shape[:2], *channel.shape)
    return Fingerprint(channel, scatter, np.array(shares), response, band_power)


def _streams(channel: ChannelTheory) -> set[str]:
    return {planned.link.mirror_of or planned.link.name for planned in channel.links}


def independence_checks(fingerprints: Sequence[Fingerprint], risk: float) -> Iterator[Check]:
    """Every tap against every tap of every other link, so that a stream shared by two is found.

    For independent series, the coherence c over n trains has P(|c|**2 > x) = exp(-x / v), where
    v = trace(Rx Ry) / n and each R is a train's covariance, scaled to a trace of one.
    """
    fingerprints = [each for each in fingerprints if len(each.scatter)]
    if len(fingerprints) < 2:
        return
    trains = min(each.scatter.shape[1] for each in fingerprints)
    series = np.concatenate([each.scatter[:, :trains] for each in fingerprints])
    series /= np.sqrt(power(series).sum(axis=(1, 2), keepdims=True)) + np.float32(1e-30)
    norms = np.linalg.norm(series.conj().swapaxes(1, 2) @ series, axis=(1, 2))  # bound the trace
    flat = series.reshape(len(series), -1)
    coherence = np.abs(flat @ flat.conj().T)
    steady = np.concatenate([each.steady for each in fingerprints])
    owner = np.repeat(np.arange(len(fingerprints)), [len(each.scatter) for each in fingerprints])
    streams = [_streams(each.channel) for each in fingerprints]
    for number, each in enumerate(fingerprints):
        unrelated = np.array([streams[number].isdisjoint(other) for other in streams])
        own, others = np.flatnonzero(owner == number), np.flatnonzero(unrelated[owner])
        if not len(others):
            continue
        exponent = math.log(len(own) * len(others) / risk)
        tolerance = np.sqrt(exponent * np.outer(norms[own], norms[others]) / trains)
        tolerance += np.sqrt(np.outer(steady[own], steady[others])) + 1e-9
        found = coherence[np.ix_(own, others)]
        worst = np.unravel_index((found / tolerance).argmax(), found.shape)
        other = fingerprints[owner[others[worst[1]]]].channel.name
        check = Judge(each.channel.name, risk).exact(
            INDEPENDENCE, float(found[worst]), float(tolerance[worst]), f"with {other}"
        )
        yield replace(check, shortfall=float(tolerance.max() / _RESOLUTION) ** 2)


def reciprocity_checks(fingerprints: Mapping[str, Fingerprint], risk: float) -> Iterator[Check]:
    """A return link's response is its original's, transposed, at the same instants."""
    for back in fingerprints.values():
        (first, *others) = back.channel.links
        forth = fingerprints.get(first.link.mirror_of or "")
        if forth is None or others or not back.channel.fading.any():
            continue
        trains = min(len(back.response), len(forth.response))
        ours, theirs = back.response[:trains], forth.response[:trains].swapaxes(2, 3)
        scale = math.sqrt(float(power(ours).sum()) * float(power(theirs).sum())) + 1e-30
        products = (ours.conj() * theirs).sum(axis=(1, 2, 3), dtype=np.complex128)  # [train]
        if first.link.clock_shift:  # the two turn opposite ways, which parts them between trains
            products = np.abs(products)
        apart = max(0.0, 1 - float(abs(products.sum())) / scale)
        yield Judge(back.channel.name, risk).exact(
            RECIPROCITY, apart, 0.01, f"with {forth.channel.name}"
        )
