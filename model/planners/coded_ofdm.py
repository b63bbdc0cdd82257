"""The SNR that a coded OFDM block needs: `subband` with a known channel, `estimation` with pilots.

A block decodes if the mean over its carriers of x / (1 + x) is high enough, where x is the
carrier's SNR on the code's own scale. That curve has the shape of a QAM bit's mutual information,
and a higher threshold on it stands for a higher rate, which a few faded carriers hurt more.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fadeforge.model.planners.allocations import (
    FINE_EFFORT,
    ProfileShape,
    draw_allocation,
    rounded_ripples,
)
from fadeforge.model.planners.ensemble import Ensemble, Floats
from fadeforge.model.planners.estimates import LIMIT_DB, Estimates, decibels, quantiles_of_rows
from fadeforge.model.planners.request import Band, Reception
from fadeforge.model.planners.snapshots import Singles

BLOCK_ERRORS = np.array([0.01, 0.1])
FLOOR_DB = 2 * LIMIT_DB  # stands for the SNR of a link that no SNR saves

_PARTS = (1, 2, 4, 8, 24, 64)  # an allocation is the band over one of these
_FEW_PARTS = (1, 8)
_PILOTS = 128  # across the band, by default: every sixth of 768 carriers
_PREFIX = 56  # times 1 / W, by default: LTE's share of a symbol, for those carriers
_SYMBOL = 14  # prefixes
_BETWEEN_PILOTS = np.arange(1, 6)[:, None] / 6
_PILOT_NOISE = float(np.mean(_BETWEEN_PILOTS**2 + (1 - _BETWEEN_PILOTS) ** 2))  # in the estimate
_HIGHEST_SNR_DB = 50.0  # a link that needs more has an error floor
_UNSEEN = 3e-4  # of the signal: errors this weak count as equal
_KNEE = 0.04  # of a flat channel's margin; see `smooth_margins`


@dataclass(frozen=True)
class CodeModel:
    """A modulation and a code, fitted to the link in benchmarks/ofdm_link.py."""

    scheme: str
    snr_db: int  # that it needs on a flat channel
    threshold: float  # x there


QPSK, QAM16, QAM64, QAM64_VITERBI = (
    CodeModel("QPSK 1/2", 2, 0.7),
    CodeModel("16-QAM 1/2", 8, 1.2),
    CodeModel("64-QAM 3/4", 15, 1.7),
    CodeModel("64-QAM 3/4", 17, 5.0),
)
SUBBAND_CODES = QPSK, QAM64_VITERBI
ESTIMATION_CODES = QAM16, QAM64, QAM64_VITERBI
ERROR_WEIGHTS = np.array([10 ** (code.snr_db / 10) for code in ESTIMATION_CODES], np.float32)


def allocations(reception: Reception, band: Band, few: bool = False) -> dict[str, float]:
    """Widths in cycles a sample, by their part of a figure's name."""
    if reception.allocation is not None:
        return {"": reception.allocation / band.sample_rate}
    whole = band.width / band.sample_rate
    return {f"1/{n}_" if n > 1 else "whole_": whole / n for n in (_FEW_PARTS if few else _PARTS)}


def pilot_spacing(reception: Reception, band: Band) -> float:
    return reception.pilot_spacing or band.width / _PILOTS


def cyclic_prefix(reception: Reception, band: Band) -> float:
    return reception.cyclic_prefix or _PREFIX / band.width


def coded_names(family: str, parts: dict[str, float], codes: tuple[CodeModel, ...]) -> list[str]:
    return [
        f"{family}_{part}{code.snr_db}dB_{errors:.0%}"
        for part in parts
        for code in codes
        for errors in BLOCK_ERRORS
    ]


def code_gains(codes: tuple[CodeModel, ...], gains: Singles, band_weights: Singles) -> Singles:
    """[code, draw]: the flat gain that needs the same SNR as `gains` [frequency, draw]."""
    per_level = np.array([[1 / code.threshold] for code in codes], np.float32)
    work = np.empty((len(codes), *gains.shape), np.float32)

    def at(level: Singles) -> Singles:
        noise = level * per_level
        np.add(gains, noise[:, None, :], out=work)
        seen: Singles = 1 / (band_weights @ np.divide(1, work, out=work)) - noise
        return np.asarray(np.maximum(seen, 1e-3 * level))

    # It is the fixed point of `at`. Two steps and Aitken's extrapolation find it to 0.1 dB.
    start = np.float32(0.7) * (band_weights @ gains) + np.float32(1e-12)
    first = at(start)
    second = at(first)
    step, last = np.log(first / start), np.log(second / first)
    ratio = np.minimum(np.maximum(last * step / (step**2 + np.float32(1e-10)), 0), 0.7)
    level: Singles = second * np.exp(last * ratio / (1 - ratio))
    return level


def flat_snrs_db(codes: tuple[CodeModel, ...]) -> Floats:
    """[figure], for each code's `BLOCK_ERRORS`."""
    return np.repeat([float(code.snr_db) for code in codes], len(BLOCK_ERRORS))


def subband_figures(channel: Ensemble, reception: Reception, effort: int, seed: int) -> Estimates:
    widths = allocations(reception, channel.band).values()
    if effort < FINE_EFFORT and (shape := ProfileShape.of(channel)):
        parts = (_by_shape(shape, rounded_ripples(w * channel.span), effort, seed) for w in widths)
        return Estimates.joined(list(parts))
    return Estimates.joined([_needed_snr(channel, width, effort, seed) for width in widths])


@lru_cache(maxsize=8192)
def _by_shape(shape: ProfileShape, ripples: float, effort: int, seed: int) -> Estimates:
    return _needed_snr(shape.ensemble, ripples, effort, seed)


def _needed_snr(channel: Ensemble, width: float, effort: int, seed: int) -> Estimates:
    draws = draw_allocation(channel, width, effort, seed)
    gains = code_gains(SUBBAND_CODES, draws.gains(), draws.band_weights)
    low = _low_points(10 * np.log10(gains), draws.weights)
    return Estimates(flat_snrs_db(SUBBAND_CODES) - low.values, -low.deviations)


def _low_points(levels: Singles, weights: Singles) -> Estimates:
    """The `BLOCK_ERRORS` points of each row of `levels` [code, draw]."""
    return quantiles_of_rows(levels.reshape(-1, *weights.shape), weights, BLOCK_ERRORS)


def path_errors(delays: Floats, reception: Reception, band: Band) -> Floats:
    """[2, path]: the share of each path's power that linear interpolation between pilots gets
    wrong, and the share that passes the prefix into other symbols and carriers. `delays` are in
    samples after the first path, which the receiver takes its timing from."""
    turn = 2j * np.pi * delays * pilot_spacing(reception, band) / band.sample_rate
    place = _BETWEEN_PILOTS
    estimate = (1 - place) * np.exp(place * turn) + place * np.exp((place - 1) * turn)
    late = delays / (cyclic_prefix(reception, band) * band.sample_rate) - 1
    kept = 1 - np.clip(late / _SYMBOL, 0, 1)
    return np.array([np.mean(np.abs(estimate - 1) ** 2, axis=0), 1 - kept**2])


def floors_db(errors: Floats) -> Floats:
    return decibels(errors + _UNSEEN)


def smooth_margins(gains: Singles, error: Singles) -> Singles:
    """[code, draw]: the noise that a block still bears beside `error`, over what a flat channel
    bears. The scale is dB while that is large, and runs on through zero, where the floor begins."""
    margin = gains - ERROR_WEIGHTS[:, None] * error
    smooth: Singles = np.float32(10 / np.log(10)) * np.arcsinh(margin / np.float32(_KNEE))
    return smooth


def margin_slope(smooth: Singles) -> Singles:
    """Of `smooth_margins`, against the gain."""
    slope: Singles = 10 / np.log(10) / (_KNEE * np.cosh(smooth * np.log(10) / 10))
    return slope


def estimation_margins(
    channel: Ensemble, reception: Reception, effort: int, seed: int
) -> Estimates:
    """The two floors, and then `smooth_margins` for each of `coded_names`. A decoder meets the
    estimate's error as noise of the same mean power."""
    errors = path_errors(channel.delays, reception, channel.band)
    parts = [Estimates.exact(floors_db(errors @ channel.shares))]
    for width in allocations(reception, channel.band, few=True).values():
        draws = draw_allocation(channel, width, effort, seed)
        gains = code_gains(ESTIMATION_CODES, draws.gains(), draws.band_weights)
        margins = smooth_margins(gains, draws.power(np.sqrt(errors.sum(axis=0))))
        parts.append(_low_points(margins, draws.weights))
    return Estimates.joined(parts)


def estimation_figures(margins: Estimates) -> Estimates:
    """The two floors, and then the SNR that each margin stands for."""
    smooth = margins.values[2:] * np.log(10) / 10
    flat = np.resize(flat_snrs_db(ESTIMATION_CODES), len(smooth))
    needed = flat + decibels(1 + _PILOT_NOISE) - decibels(_KNEE * np.sinh(smooth))
    floor = needed > _HIGHEST_SNR_DB
    slope = np.where(floor, 0.0, -1 / np.tanh(np.maximum(smooth, 1e-6)))
    values = np.r_[margins.values[:2], np.where(floor, FLOOR_DB, needed)]
    return Estimates(values, margins.deviations * np.r_[1, 1, slope])
