"""The figures for OFDM, MIMO and tracking receivers, against closed forms and plain draws."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from fadeforge.model.channels.paths import FLAT, Path, Profile
from fadeforge.model.network.mimo import Coupling
from fadeforge.model.planners import doppler, evaluations
from fadeforge.model.planners.allocations import ProfileShape
from fadeforge.model.planners.coded_ofdm import BLOCK_ERRORS, QPSK, SUBBAND_CODES
from fadeforge.model.planners.design import TapDesign
from fadeforge.model.planners.ensemble import Ensemble
from fadeforge.model.planners.estimates import LIMIT_DB
from fadeforge.model.planners.gradients import Gradients
from fadeforge.model.planners.meter import Meter, figure_names
from fadeforge.model.planners.request import Band, Reception

BAND = Band(1.0, -0.4, 0.4)
METER = Meter(seed=7, effort=1 << 19)
RICE = TapDesign((0, 2, 9), (0.5, 0.35, 0.15), (3.0, 1.0, 0.0))
TWO_BY_TWO = Coupling(np.eye(4, dtype=complex), np.ones((2, 2), complex))


def channel(*paths):
    return Ensemble(Profile(paths), BAND)


def db(power):
    return 10 * np.log10(power)


def figures(ensemble, family, **keys):
    """By name: the value and its uncertainty."""
    reception = Reception(**keys)
    found = METER.figures(ensemble, family, reception)
    pairs = zip(found.values, found.uncertainty, strict=True)
    return dict(zip(figure_names(family, reception, BAND), pairs, strict=True))


def assert_near(figure, expected, slack=0.0):
    value, uncertainty = figure
    assert abs(value - expected) <= np.hypot(uncertainty, slack) < 0.7


def gaussians(*shape):
    return np.random.default_rng(1).normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def needed_db(gains, code):
    """[draw], by bisection on the code's definition."""
    snr_db = np.full(len(gains), 20.0)
    for step in 20 / 2 ** np.arange(13):
        x = code.threshold * gains * 10 ** (snr_db[:, None] / 10)
        snr_db += np.where(np.mean(1 / (1 + x), axis=1) > 1 / (1 + code.threshold), step, -step)
    return code.snr_db + snr_db


def test_flat_rayleigh_needs_the_same_snr_on_every_allocation():
    found = METER.figures(channel(Path(0, 1)), "subband")
    expected = [code.snr_db - db(-np.log1p(-p)) for code in SUBBAND_CODES for p in BLOCK_ERRORS]
    assert np.all(np.abs(found.values - np.resize(expected, 24)) <= 1.3 * found.uncertainty)


def test_plain_draws_agree_on_an_allocation():
    """40,000 draws leave three standard errors of 0.5 dB at 1%, and 0.15 dB at 10%."""
    shares, k = np.array(RICE.shares), np.array(RICE.k_factors)
    fading, turning = gaussians(2, 40_000, 3)
    taps = np.sqrt(shares / (1 + k)) * (fading + np.sqrt(k) * turning / abs(turning))
    carriers = np.linspace(-0.05, 0.05, 25)[1::2]
    gains = abs(taps @ np.exp(-2j * np.pi * np.outer(RICE.delays, carriers))) ** 2
    found = figures(RICE.ensemble(BAND), "subband", allocation=0.1)
    for code in SUBBAND_CODES:
        rare, common = np.quantile(needed_db(gains, code), [0.99, 0.9])
        assert_near(found[f"subband_{code.snr_db}dB_1%"], rare, 0.5)
        assert_near(found[f"subband_{code.snr_db}dB_10%"], common, 0.15)


def test_the_nulls_of_two_taps_are_neither_all_hit_nor_all_missed():
    """Whole periods of their response are alike however many fit. An even grid of 60 frequencies
    on 20 periods would see three phases, and be 1 dB off."""
    one, twenty = (
        figures(channel(Path(0, 0.8), Path(delay, 0.2)), "subband", allocation=0.8)
        for delay in (1.25, 25)
    )
    for name, (value, _) in one.items():
        assert twenty[name][0] == pytest.approx(value, abs=0.15)


def test_a_large_networks_links_share_the_figures_of_their_shape(monkeypatch):
    hurried = Meter(seed=7, effort=1 << 17)
    long, short = (
        channel(*(Path(scale * n**1.5, 0.6**n, 2.0 * (n == 0)) for n in range(6)))
        for scale in (2.0, 1.0)
    )
    wide, narrow = (hurried.figures(each, "subband") for each in (long, short))
    np.testing.assert_array_equal(wide.values[4:16], narrow.values[:12])  # half the width
    monkeypatch.setattr(ProfileShape, "of", lambda _: None)
    own = Meter(seed=7, effort=1 << 17).figures(long, "subband")
    assert np.all(np.abs(wide.values - own.values) < 0.1 + (wide - own).uncertainty)


def test_a_fixed_channel_is_judged_over_the_places_of_an_allocation():
    echo = channel(Path(0, 0.8, None), Path(5, 0.2, None))
    places = np.linspace(-0.39, 0.39, 2000)[:, None] + np.linspace(-0.01, 0.01, 19)[1::2]
    gains = abs(0.8**0.5 + 0.2**0.5 * np.exp(-10j * np.pi * places)) ** 2
    found = figures(echo, "subband", allocation=0.02)
    assert_near(found["subband_2dB_10%"], np.quantile(needed_db(gains, QPSK), 0.9), 0.05)


def test_the_floor_of_interpolation_is_what_interpolating_leaves():
    response = np.exp(-2j * np.pi * 30 * 0.001 * np.arange(7))  # pilots on the first and the last
    missed = np.linspace(response[0], response[-1], 7) - response
    found = figures(channel(Path(0, 0.5), Path(30, 0.5)), "estimation", pilot_spacing=0.006)
    assert_near(found["estimation_floor"], db(np.mean(abs(missed[1:-1]) ** 2) / 2 + 3e-4))
    assert found["estimation_whole_17dB_1%"][0] > LIMIT_DB > found["estimation_whole_8dB_10%"][0]


def test_noisy_pilots_cost_two_db_and_no_floor_on_a_flat_channel():
    found = figures(channel(Path(0, 1)), "estimation")
    assert_near(found["estimation_whole_8dB_10%"], 8 - db(-np.log(0.9)) + db(1 + 110 / 180))


def test_a_path_beyond_the_prefix_leaks_what_the_window_misses():
    late = channel(Path(0, 0.5), Path(17, 0.5))  # by 7 of a symbol's 140 samples
    found = figures(late, "estimation", cyclic_prefix=10)["estimation_beyond_prefix"]
    assert_near(found, db((1 - 0.95**2) / 2 + 3e-4))


def test_noise_peaking_is_the_papers():
    profile = Profile(tuple(Path(delay, 1 / 3) for delay in (0, 2, 7)))
    theirs = evaluations.noise_peaking(profile, BAND.width, 4000)  # good to 0.25 dB at the median
    assert_near(
        figures(Ensemble(profile, BAND), "peaking")["peaking_50%"], db(np.median(theirs)), 0.25
    )


@pytest.mark.parametrize("correlation", [0.0, 0.9])
def test_the_whole_matrix_agrees_with_plain_draws(correlation):
    """20,000 draws leave three standard errors of about 0.1 dB."""
    side = np.linalg.cholesky([[1, correlation], [correlation, 1]])
    antennas = replace(TWO_BY_TWO, root=np.kron(side, np.eye(2)).astype(complex))
    taps, turns = gaussians(2, 20_000, 2, 2) @ side.T / 2**0.5, (np.arange(8) + 0.5) / 8
    matrices = taps[0] + taps[1] * np.exp(2j * np.pi * turns)[:, None, None, None]
    values = np.linalg.svd(matrices, compute_uv=False) ** 2
    capacity = np.log1p(5 * values).mean(axis=(0, 2))
    found = figures(channel(Path(0, 0.5), Path(5, 0.5)), "mimo", antennas=antennas)
    assert_near(found["mimo_outage_10%"], db(np.expm1(np.quantile(capacity, 0.1))), 0.1)
    assert_near(
        found["mimo_eigenvalue_spread"], np.median(db(values[..., 0] / values[..., 1])), 0.2
    )


def test_two_receive_antennas_have_the_diversity_of_a_gamma_law():
    antennas = Coupling(np.eye(2, dtype=complex), np.ones((2, 1), complex))
    found = figures(channel(Path(0, 1)), "mimo", antennas=antennas)
    assert_near(found["mimo_whole_2dB_10%"], 2 - db(stats.gamma.ppf(0.1, 2)))


def test_doppler_spectra_are_apart_by_their_largest_gap():
    jakes = Profile((Path(0, 1, doppler=10),))
    x = np.sqrt(1 - 4 / np.pi**2)  # where Jakes's density crosses the flat one
    flat = Profile((Path(0, 1, doppler=10, spectrum=FLAT),))
    assert doppler.spectrum_distance(jakes, flat) == pytest.approx(
        x / 2 - np.arcsin(x) / np.pi, abs=1e-3
    )
    rice = Profile((Path(0, 1, 3.0, doppler=10),))  # a line at 0 Hz, with half of Jakes's below it
    assert doppler.spectrum_distance(jakes, rice) == pytest.approx(0.375)
    np.testing.assert_allclose(doppler.doppler_errors(jakes, rice), [-db(0.625), db(4)], rtol=1e-6)
    assert not doppler.doppler_errors(rice, rice).any()


def test_the_searchs_slopes_are_those_of_its_figures():
    design = replace(RICE, delays=(0, 2, 30), k_factors=(1.0, 0.0, 0.0))
    reception, families = (
        Reception(0.1, antennas=TWO_BY_TWO),
        ("outage", "subband", "estimation", "mimo"),
    )
    targets = {f: METER.smooth_values(design.ensemble(BAND), f, reception) for f in families}
    gradients = Gradients(BAND, reception, targets, 30.0, 8192)
    errors, slopes = gradients.errors(design)
    assert np.median(abs(errors)) < 0.1
    weaker, stronger = (
        gradients.errors(replace(design, shares=(0.5, 0.35 * factor**2, 0.15)))[0]
        for factor in (0.8, 1.2)  # on the amplitude of the second tap
    )
    measured, foretold = (stronger - weaker) / (0.4 * 0.35**0.5), slopes[:, 0, 1]
    # Each slope comes from 48 draws, so it is noisy, but together they have no bias.
    assert np.corrcoef(measured, foretold)[0, 1] > 0.9
    assert foretold @ measured / (measured @ measured) == pytest.approx(1, abs=0.2)
