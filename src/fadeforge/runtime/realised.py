"""The gain that each link really had over a run. A short run sees only one draw of the fading.

The taps' gains are read at eight instants a Doppler cycle. Where cues change the tables, the run is
cut into equal pieces, each with the tables of its middle. Where that would be too much work, only
part of the fading is read, and the result has an uncertainty.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from fadeforge.model import golden
from fadeforge.model.program import Program, formats
from fadeforge.model.program.cues import CueList
from fadeforge.model.program.formats import Integers
from fadeforge.model.program.tables import Tables
from fadeforge.model.support.units import to_db
from fadeforge.runtime.gains import noise_powers
from fadeforge.runtime.notes import LinkNote, Notes

Gains = NDArray[np.complex128]

Floats = NDArray[np.float64]

_CYCLE = formats.OVERSAMPLING << formats.POSITION_BITS  # a Doppler cycle, in a process's position
_TURN = 1 << formats.PHASE_BITS
_FEWEST_INSTANTS, _MOST_INSTANTS = 16, 1 << 14  # in a piece
_WORK = 1 << 17  # instants times processes: a few hundredths of a second. A long run gets more
_MOST_PIECES = 128
_ROUNDING = formats.FULL_SCALE**-2 / 6  # the power of the output's rounding, with 0 dBFS as 1


@dataclass(frozen=True)
class Realised:
    """Mean power gains in the scenario's band, from floats to floats, over the antenna pairs."""

    link: LinkNote
    planned_db: float
    gain_db: float
    uncertainty_db: float  # one sigma, where a run is too long to follow every fade and change
    doppler_cycles: float


def realised_gains(program: Program, notes: Notes, start: int, stop: int) -> list[Realised]:
    """Of each link, over the samples from `start` to `stop`."""
    links, band = notes.links, np.array(notes.band) / program.sample_rate
    pieces = list(_edges(program, len(links), start, stop))
    first = program.tables_before(start // program.frame + 1)
    owner = _owners(first, links)
    levels, cycles = [_powers(first, owner, len(links))], np.zeros(len(links))
    means, variances = np.zeros(len(links)), np.zeros(len(links))
    for (begin, end), tables in zip(pieces, _tables_within(program, pieces), strict=True):
        levels.append(_powers(tables, owner, len(links)))
        speeds = _speeds(tables, owner, len(links))
        cycles += speeds[:-1] * (end - begin)
        gains, seen = _sampled(program, tables, owner, speeds, range(begin, end), len(pieces))
        for index, link in enumerate(links):
            powers = _band_powers(tables, link.taps, gains, band)
            share = (end - begin) / (stop - start)
            draws = max(1.0, speeds[index] * (end - begin) * seen[index])
            means[index] += share * powers.mean()
            variances[index] += share**2 * powers.var() * (1 - seen[index]) / draws
    # A change of gain may lie anywhere in a piece.
    variances += (np.diff(levels, axis=0)[:, :-1] ** 2).sum(axis=0) / 12 / len(pieces) ** 2
    # A process may be narrower or wider than the Doppler that its link is known by.
    widths = _speeds(program.tables, owner, len(links)) * program.sample_rate
    sent, received = (
        {port.node: to_db(port.full_scale**2) for port in ports}
        for ports in (program.inputs, program.outputs)
    )
    return [
        Realised(
            link,
            planned_db=link.gain_db + (scale := received[link.target] - sent[link.source]),
            gain_db=to_db(means[n]) + scale,
            uncertainty_db=to_db(1 + math.sqrt(variances[n]) / means[n]) if means[n] > 0 else 0.0,
            doppler_cycles=float(cycles[n] * (link.doppler / widths[n] if widths[n] else 1)),
        )
        for n, link in enumerate(links)
    ]


def delivered_snr_db(
    program: Program,
    tables: Tables,
    links: Sequence[LinkNote],
    powers: Mapping[str, float],
    band: Floats,
    width: float,
) -> float | None:
    """At the one receiver of a Program, as the mean over the fading. None if it has no noise.

    `powers` are those that nodes send, in floats. The signal's `band`, and the `width` in which
    noise counts, are fractions of the sample rate.
    """
    noise = max(noise_powers(program, tables).values()) / program.outputs[0].full_scale ** 2
    scales = {port.node: port.full_scale for port in program.inputs}
    signals = [link for link in links if link.source in powers and not link.is_interference]
    if not (noise and signals):
        return None
    levels = np.array([powers[link.source] / scales[link.source] ** 2 for link in signals])
    owner = _owners(tables, signals)
    strongest = int(np.argmax(levels * _powers(tables, owner, len(signals))[:-1]))
    # The processes are independent and have unit power, so each adds the gain of its own weights.
    entries = owner[tables.mix_tap] == strongest
    _, process = np.unique(tables.mix_process[entries], return_inverse=True)
    weights = np.zeros((process.max(initial=0) + 1, tables.taps), np.complex128)
    np.add.at(weights, (process, tables.mix_tap[entries]), _weights(tables)[entries])
    signal = levels[strongest] * _band_powers(tables, signals[strongest].taps, weights, band).sum()
    return to_db(signal / ((noise + _ROUNDING) * width)) if signal > 0 else None


def _owners(tables: Tables, links: Sequence[LinkNote]) -> Integers:
    """Each tap's link. Those of none, such as a disturbance's, have the number after the last."""
    owner = np.full(tables.taps, len(links))
    for index, link in enumerate(links):
        owner[link.taps] = index
    return owner


def _edges(program: Program, links: int, start: int, stop: int) -> Iterator[tuple[int, int]]:
    is_settled = program.cues.end is not None and program.cues.end <= start // program.frame
    frames = -(-(stop - start) // program.frame)
    # A piece costs each link about as much as running 16 frames, so a large network takes few.
    affordable = max(4 * _MOST_PIECES // (links + 1), min(8, frames // 16 + 1))
    count = 1 if is_settled else min(frames, _MOST_PIECES, affordable)
    return pairwise(start + (stop - start) * piece // count for piece in range(count + 1))


def _tables_within(program: Program, pieces: list[tuple[int, int]]) -> Iterator[Tables]:
    """As they are in the middle of each piece."""
    tables, reached = program.tables.copy(), 0
    for begin, end in pieces:
        frame = (begin + end) // 2 // program.frame + 1
        if isinstance(program.cues, CueList):  # it catches up only by applying them all
            for cue in program.cues.between(reached, frame):
                cue.apply(tables)
        else:
            tables = program.tables_before(frame)
        reached = frame
        yield tables


def _weights(tables: Tables) -> Gains:
    return formats.gain_values(tables.mix_real, tables.mix_imag, tables.mix_exponent)


def _powers(tables: Tables, owner: Integers, links: int) -> Floats:
    powers = np.bincount(owner[tables.mix_tap], np.abs(_weights(tables)) ** 2, links + 1)
    return powers.astype(np.float64)


def _speeds(tables: Tables, owner: Integers, links: int) -> Floats:
    """Cycles a sample, of each link's fastest process, or half the spread of its rays' shifts."""
    owners, processes = owner[tables.mix_tap], tables.mix_process
    speeds, highest, lowest = np.zeros(links + 1), np.full(links + 1, -1.0), np.ones(links + 1)
    np.maximum.at(speeds, owners, tables.process_step[processes] / _CYCLE)
    rays = (tables.process_random_phase[processes] == 1) & (speeds[owners] == 0)
    shifts = (tables.process_phase_step[processes[rays]] / _TURN + 0.5) % 1 - 0.5
    np.maximum.at(highest, owners[rays], shifts)
    np.minimum.at(lowest, owners[rays], shifts)
    np.maximum(speeds, (highest - lowest) / 2, out=speeds)
    return speeds


def _sampled(
    program: Program, tables: Tables, owner: Integers, speeds: Floats, piece: range, pieces: int
) -> tuple[Gains, Floats]:
    """Gains [instant, tap], and for each link the share of its fading that they cover."""
    length = len(piece)
    wanted = formats.OVERSAMPLING * speeds * length
    work = min(max(_WORK // min(pieces, 32), length * tables.taps // 4096), 4 * _WORK)
    affordable = work // (tables.processes + tables.entries // 8 + 1)
    count = _FEWEST_INSTANTS + min(math.ceil(wanted.max()), affordable, _MOST_INSTANTS)
    seen = count / np.maximum(wanted, count)
    pace = np.ones(tables.processes)  # a link that is too fast for the instants is slowed down
    np.minimum.at(pace, tables.mix_process, seen[owner[tables.mix_tap]])
    index, fraction = tables.positions(piece.start)
    slowed = replace(
        tables,
        process_index=index,
        process_fraction=fraction,
        process_step=(tables.process_step * pace).astype(np.int64),
        process_phase=tables.phases(piece.start),
    )
    instants = ((np.arange(count) + 0.5) * length / count).astype(np.int64)
    knots = golden.knots(program, slowed, 0, instants) @ np.array([1, 1j])
    return knots.T / (1 << formats.KNOT_FRACTION_BITS), seen


def _band_powers(tables: Tables, taps: Integers, gains: Gains, band: Floats) -> Floats:
    """The mean of |H(f)|**2 over the band at each instant, averaged over the antenna pairs."""
    pairs = tables.tap_source[taps] * len(tables.noise_stream) + tables.tap_output[taps]
    powers = np.zeros(len(gains))
    for pair in (kinds := set(pairs.tolist())):
        rows = taps[pairs == pair]
        lags = tables.tap_delay[rows, None] - tables.tap_delay[rows]
        overlap = np.sinc((band[1] - band[0]) * lags) * np.exp(-1j * np.pi * band.sum() * lags)
        powers += np.vecdot(gains[:, rows], gains[:, rows] @ overlap).real / len(kinds)
    return powers
