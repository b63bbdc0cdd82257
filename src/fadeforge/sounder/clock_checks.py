"""Checks of a clock offset: tones are sent at the start of the run, and again late in it.

Fast by e, a transmitter gives x((1 + e) n - latency), and a receiver x(n / (1 + e) - latency).
"""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from scipy.optimize import minimize_scalar

from fadeforge.model.compiler.placement import Complexes
from fadeforge.model.compiler.plan import Plan
from fadeforge.model.support.units import from_db
from fadeforge.sounder.bench import CLOCK, RadioBench
from fadeforge.sounder.checks import Check, Judge, Statistic
from fadeforge.sounder.estimates import Floats, power
from fadeforge.sounder.radio_checks import by_antenna

OFFSET = Statistic("clock_offset", "Clock offset", "From the slip over a long run", "ppm")
ERROR = Statistic("resampling_error", "Resampling error", "Over the signal", "dB")

_PPM_ALLOWANCE, _ERROR_ALLOWANCE = 0.1, from_db(-50)
_TONES, _AMPLITUDE = 24, 1300  # LSBs: their sum cannot clip
_BLOCK = 1024  # samples
_LATEST = 1 << 32
_TIMING = 1e-3  # samples: how well two blocks' delays are told apart, through the filter's error
_SEARCH = np.arange(-64, 64, 0.125)  # samples from theory


def clock_checks(judge: Judge, bench: RadioBench, plan: Plan) -> Iterator[Check]:
    ppm = bench.node.keys.clock_offset or 0.0
    if not ppm and not bench.has(CLOCK):
        return
    stated = plan.clocks.inputs if bench.side == "tx" else plan.clocks.outputs
    speed = (1 + Fraction(ppm) / 10**6) ** (1 if bench.side == "tx" else -1)
    low, high = (edge / plan.network.sample_rate for edge in plan.network.band)
    places = (np.arange(_TONES) + np.random.default_rng(0).random(_TONES)) / _TONES
    frequencies = low + (high - low) * places

    offsets, errors, shortest, reached = [], [], _LATEST, 0
    for port in bench.ports:
        times = _times(bench, port)
        if times is None:
            yield judge.undecided(OFFSET, "its delay runs out too soon. Raise clock_reserve")
            return
        blocks = [
            _block(bench, port, time, frequencies, speed, stated.delay if stated else 0)
            for time in times
        ]
        (early, late), apart = (_lateness(*block, frequencies) for block in blocks), np.ptp(times)
        found = float(speed) - (late - early) / apart
        offsets.append([((found if bench.side == "tx" else 1 / found) - 1) * 1e6])
        errors.append([max(_error(*block) for block in blocks)])
        shortest, reached = min(shortest, int(apart)), times[1] + _BLOCK

    timing = _TIMING / shortest * 1e6 * 0.4 / max(high - low, 0.01)
    if timing > _PPM_ALLOWANCE and np.abs(np.subtract(offsets, ppm)).max() < timing:
        yield judge.undecided(OFFSET, "its reserve is too short to tell. Raise clock_reserve")
    else:
        yield judge.within(by_antenna(OFFSET, bench), offsets, ppm, _PPM_ALLOWANCE)
    note = f"at most -50 dB, through sample {reached:,}"
    yield judge.within(by_antenna(ERROR, bench), errors, 0.0, _ERROR_ALLOWANCE, note=note)


def _times(bench: RadioBench, port: int) -> tuple[int, int] | None:
    """Where the two blocks begin: once the delay line has filled, and as late as a core runs."""
    if not (side := bench.resampling):
        return 0, _LATEST
    first = 2 * side.reach(0)
    end = min(side.end(port, side.reach(0) + side.growth) or _LATEST, _LATEST)
    return (first, end - _BLOCK) if end - _BLOCK > first else None


def _block(
    bench: RadioBench, port: int, time: int, frequencies: Floats, speed: Fraction, latency: int
) -> tuple[Complexes, Complexes]:
    """What comes out from `time` on [sample], and each tone's part of that in theory."""
    side = bench.resampling
    lead = min(time, max(side.reach(0), side.reach(time + _BLOCK))) if side else 0
    phases = 2 * np.pi * np.random.default_rng(1).random(_TONES)

    def tone(number: int, instants: Floats) -> Complexes:
        """`instants` count from the sample `time`."""
        angles = 2 * np.pi * frequencies[number] * instants + phases[number]
        return np.asarray(_AMPLITUDE * np.exp(1j * angles))

    instants = np.arange(-lead, _BLOCK, dtype=np.float64)
    sent = np.round(sum(tone(number, instants) for number in range(_TONES)))
    heard = bench.send(CLOCK, port, [time - lead], sent.astype(np.complex64))[0, lead:]
    instants = float((speed - 1) * time - latency) + float(speed) * np.arange(_BLOCK)
    return heard.astype(np.complex128), np.array([tone(n, instants) for n in range(_TONES)])


def _error(heard: Complexes, tones: Complexes) -> float:
    ideal = tones.sum(axis=0)
    return float(power(heard - ideal).sum() / power(ideal).sum())


def _lateness(heard: Complexes, tones: Complexes, frequencies: Floats) -> float:
    """The delay beyond theory's, in samples, that best explains the tones' phases."""
    gains = np.linalg.lstsq(tones.T, heard)[0]

    def misfit(delay: float) -> float:
        return float(power(gains - np.exp(-2j * np.pi * frequencies * delay)).sum())

    near = min(_SEARCH.tolist(), key=misfit)
    return float(minimize_scalar(misfit, bounds=(near - 0.2, near + 0.2), method="bounded").x)
