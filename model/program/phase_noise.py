"""An oscillator's phase as a function of the sample's number: a sum of bands, with no running sum.

Sample n has the counter key + n, and so two random words. Band 0 is a short filter on a draw from
every first word. Band b has a knot every 4**b samples, where the counter ends in exactly 2b - 1
zeros, and filters a draw from the second word there. It is a straight line between its knots.

No two slow bands have a knot on the same sample, so one generator and one filter serve them all.
A draw is -1, 0 or 1, which needs no multiplier, and has a Gaussian's first five moments.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fadeforge.model.program import formats
from fadeforge.model.program.formats import Integers
from fadeforge.model.program.impairments import BAND_STEP, FILTER_TAPS, PhaseNoise
from fadeforge.model.program.randomness import threefry

DRAW_BITS = 8  # a word's lowest, which say whether its draw is zero. The next is its sign
NONZERO_DRAWS = 85  # of those 256 values
DRAW_POWER = NONZERO_DRAWS / (1 << DRAW_BITS)


def band_spacing(band: int) -> int:
    """The samples between its knots."""
    return 1 << BAND_STEP * band


def latest_knot(band: int, counter: int) -> int:
    """The counter of the band's knot at or before `counter`."""
    spacing = band_spacing(band)
    return counter - (counter - spacing // 2) % spacing


def band_draws(band: int, knot: int, first: int, stop: int) -> Integers:
    """At the knots from `first` to `stop` after the one whose counter is `knot`."""
    ahead = (np.arange(first, stop) * band_spacing(band)).astype(np.uint64)
    word = threefry(ahead + np.uint64(knot % (1 << 64)))[band > 0].astype(np.int64)
    sign = 1 - 2 * (word >> DRAW_BITS & 1)
    return np.asarray(sign * (word % (1 << DRAW_BITS) < NONZERO_DRAWS))


def band_phases(noise: PhaseNoise, band: int, counter: int, count: int) -> Integers:
    """[time]: one band's part of the phase from `counter` on, in units of 2**-48 turn."""
    spacing, first = band_spacing(band), latest_knot(band, counter)
    knot, elapsed = np.divmod(counter - first + np.arange(count), spacing)
    draws = band_draws(band, first, -FILTER_TAPS, int(knot[-1]) + 1)
    points = sliding_window_view(draws, FILTER_TAPS) @ np.array(noise.filters[band][::-1])
    before, after = points[knot], points[knot + 1]
    line = before * spacing + (after - before) * (elapsed + 1)
    # int64 wraps at a multiple of a turn, so an overflow here is harmless.
    return np.asarray(line << formats.EXPONENT_STEP * noise.exponents[band])


def phases(noise: PhaseNoise, counter: int, count: int) -> Integers:
    """[time]: the phase from `counter` on, as a 48-bit fraction of a turn."""
    bands = [band_phases(noise, band, counter, count) for band in range(len(noise.filters))]
    return np.asarray(np.sum(bands, axis=0) % (1 << formats.PHASE_BITS))
