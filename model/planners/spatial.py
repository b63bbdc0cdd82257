"""The `mimo` figures: a link's whole matrix, with its correlation and its paths' own matrices."""

import cmath

import numpy as np
from numpy.typing import NDArray

from fadeforge.model.planners.allocations import allocation_grid
from fadeforge.model.planners.coded_ofdm import (
    BLOCK_ERRORS,
    SUBBAND_CODES,
    CodeModel,
    allocations,
    code_gains,
    coded_names,
)
from fadeforge.model.planners.ensemble import Complexes, Ensemble, Floats, delay_responses
from fadeforge.model.planners.estimates import SECTIONS, Estimates, decibels, quantile_estimates
from fadeforge.model.planners.power import adjoint
from fadeforge.model.planners.request import Antennas, Band, Reception
from fadeforge.model.planners.snapshots import (
    OUTAGE_POINTS,
    OUTAGE_SNR,
    Singles,
    gaussians,
    uniform_phasors,
)

MOST_ANTENNAS = 4  # at each end; a larger array is judged by its first ones

Matrices = NDArray[np.complexfloating]  # [tx, rx, frequency, draw]

_MOST_ROWS = 512  # frequencies times antenna pairs
_WIDEST_SPREAD = 1e-4  # a weaker eigenvalue counts as this share of the strongest
_PLACES = SECTIONS  # of an allocation, on a channel whose statistics differ across the band


def mimo_names(reception: Reception, band: Band) -> list[str]:
    outage = [f"mimo_outage_{point:.0%}" for point in OUTAGE_POINTS]
    coded = coded_names("mimo", allocations(reception, band, few=True), SUBBAND_CODES)
    return [*outage, "mimo_eigenvalue_spread", *coded]


def mimo_figures(channel: Ensemble, reception: Reception, effort: int, seed: int) -> Estimates:
    assert reception.antennas is not None
    whole = channel.band.width / channel.band.sample_rate
    full = matrices, weights = _draw(channel, reception.antennas, whole, effort, seed)
    carrier, _ = _draw(channel, reception.antennas, 0.0, effort >> 3, seed)
    figures = [
        _quantiles(capacity_snr_db(matrices, weights), OUTAGE_POINTS),
        _quantiles(_eigenvalue_spreads(carrier), np.array([0.5])),
    ]
    for width in allocations(reception, channel.band, few=True).values():
        drawn = full if width == whole else _draw(channel, reception.antennas, width, effort, seed)
        for code in SUBBAND_CODES:
            low = _quantiles(decibels(_detected_gain(*drawn, code)), BLOCK_ERRORS)
            figures.append(Estimates(code.snr_db - low.values, -low.deviations))
    return Estimates.joined(figures)


def outage_figures(channel: Ensemble, reception: Reception, effort: int, seed: int) -> Estimates:
    """The first of `mimo_figures`, which are all that a search follows."""
    assert reception.antennas is not None
    whole = channel.band.width / channel.band.sample_rate
    drawn = _draw(channel, reception.antennas, whole, effort, seed)
    return _quantiles(capacity_snr_db(*drawn), OUTAGE_POINTS)


def spatial_key(channel: Ensemble) -> object:
    """What these figures depend on, beside `Ensemble.key`."""
    paths = channel.profile.paths
    return tuple((p.matrix, p.mix, p.random_phase and p.steady_power > 0) for p in paths)


def _quantiles(levels: NDArray[np.floating], points: Floats) -> Estimates:
    return quantile_estimates(levels[None], np.ones((1, len(levels)), np.float32), points)


def first_pairs(antennas: Antennas, factors: Complexes) -> Complexes:
    """[tx, rx, independent process] of the antennas that are judged, from `Antennas.factors`."""
    return factors.reshape(*antennas.steady.shape[::-1], -1)[:MOST_ANTENNAS, :MOST_ANTENNAS]


def _draw(
    channel: Ensemble, antennas: Antennas, width: float, effort: int, seed: int
) -> tuple[Matrices, Singles]:
    """Draws of the matrix over an allocation, and the frequencies' weights."""
    shape = tuple(min(size, MOST_ANTENNAS) for size in antennas.steady.shape[::-1])
    offsets, weights = allocation_grid(width, channel.span, _MOST_ROWS // int(np.prod(shape)))
    low, high = (edge / channel.band.sample_rate for edge in (channel.band.low, channel.band.high))
    places = 1 if channel.is_stationary or width > 0.99 * (high - low) else _PLACES
    centres = low + width / 2 + (high - low - width) * (np.arange(places) + 0.5) / places
    rows = len(offsets) * int(np.prod(shape))
    count = max(1024, 1 << (effort // max(rows, 32)).bit_length() - 1)

    parts = []
    for place, centre in enumerate(centres):
        paths = delay_responses(centre + offsets, channel.delays)
        scattered, steady = (part.reshape(rows, -1) for part in _columns(channel, antennas, paths))
        if scattered.size:  # strongest mode first, so that any two channels fade together
            left, values, _ = np.linalg.svd(scattered, full_matrices=False)
            modes = left * values
            scattered = modes[:, values > 1e-3 * values[0]] if width else modes @ adjoint(left)
        sources = gaussians(scattered.shape[1], count, seed)[:, place::places]
        phasors = uniform_phasors(steady.shape[1], count, seed)[:, place::places]
        parts.append(
            np.hstack([scattered, steady], dtype=np.complex64) @ np.vstack([sources, phasors])
        )
    return np.stack(parts, axis=-1).reshape(*shape, len(offsets), count), weights.astype(np.float32)


def _columns(channel: Ensemble, antennas: Antennas, paths: Complexes) -> list[Complexes]:
    """[tx, rx, frequency, source]: what each Gaussian source adds, and what each phasor adds."""
    profile = channel.profile
    scattered: dict[object, Complexes] = {}
    steady: dict[object, Complexes] = {}

    def add(
        kind: dict[object, Complexes], key: object, index: int, gain: complex, random: bool
    ) -> None:
        factors = first_pairs(antennas, antennas.factors(profile.paths[index].matrix, random))
        part = factors[:, :, None] * paths[:, index, None] * (gain / np.sqrt(profile.power))
        kind[key] = kind[key] + part if key in kind else part

    for index, path in enumerate(profile.paths):
        if path.scattered_power:
            for source, weight in path.mix or [(("path", index), 1.0)]:
                add(scattered, source, index, weight * path.scattered_power**0.5, True)
        if path.steady_power > 0:
            key = path.shift + path.steady_shift, index if path.random_phase else -1
            add(
                steady,
                key,
                index,
                cmath.rect(path.steady_power**0.5, path.phase),
                path.random_phase,
            )
    nothing = next(iter({**scattered, **steady}.values()))[..., :0]
    columns = [np.concatenate([nothing, *kind.values()], axis=-1) for kind in (scattered, steady)]
    return [part[..., part.any(axis=(0, 1, 2))] for part in columns]


def capacity_snr_db(matrices: Matrices, weights: Singles) -> Singles:
    """[draw]: the SNR of each flat stream that gives the same capacity at 10 dB in all."""
    snr = np.float32(OUTAGE_SNR / len(matrices))
    rows = matrices if len(matrices) <= matrices.shape[1] else matrices.swapaxes(0, 1)
    streams = len(rows)
    work = {
        (i, k): snr * (rows[i] * rows[k].conj()).sum(axis=0) + (i == k)
        for i in range(streams)
        for k in range(i + 1)
    }
    nats = np.zeros(matrices.shape[-1], np.float32)
    for pivot in range(streams):  # Gaussian elimination, whose pivots multiply to the determinant
        size = work[pivot, pivot].real
        nats += weights @ np.log(size)
        for i in range(pivot + 1, streams):
            for k in range(pivot + 1, i + 1):
                work[i, k] -= work[i, pivot] * work[k, pivot].conj() / size
    flat: Singles = 10 * np.log10(np.maximum(np.expm1(nats / streams), 1e-7))
    return flat


def _eigenvalue_spreads(matrices: Matrices) -> Floats:
    """[draw]: the strongest eigenvalue over the weakest, in dB, at the first frequency."""
    picked = matrices[:, :, 0].transpose(2, 0, 1).astype(complex)
    picked = picked if picked.shape[1] <= picked.shape[2] else picked.swapaxes(1, 2)
    values = np.linalg.eigvalsh(picked @ adjoint(picked)) + 1e-30
    return -decibels(np.maximum(values[:, 0] / values[:, -1], _WIDEST_SPREAD))


def _detected_gain(matrices: Matrices, weights: Singles, code: CodeModel) -> Singles:
    """[draw]: as `code_gains`, for one block over two streams from the first two antennas,
    and an MMSE detector. With one antenna at either end it is one stream, and diversity."""
    power = (matrices.real**2 + matrices.imag**2).sum(axis=1)
    if min(matrices.shape[:2]) == 1:
        return np.asarray(code_gains((code,), power.mean(axis=0), weights)[0])
    own = power[:2] / 2
    cross = np.abs((matrices[0] * matrices[1].conj()).sum(axis=0) / 2) ** 2
    both: Singles = np.asarray(np.tile(weights, 2) / 2)
    flat = np.float32(10 ** (code.snr_db / 10))
    level = both @ own.reshape(len(both), -1) / 2 + np.float32(1e-12)
    for _ in range(3):  # the other stream's leak depends a little on the noise
        gains = np.maximum(own - cross / (own[::-1] + level / flat), 0)
        level = code_gains((code,), gains.reshape(len(both), -1), both)[0]
    return np.asarray(level)
