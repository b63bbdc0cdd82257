"""Antenna arrays, and the CDL and TGn models that have angles."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from support.arrays import CASES, errors, responses
from support.cli import fadeforge
from support.links import gains, link_plan, link_program, one_link, through

import fadeforge as ff
from fadeforge.model.channels.regimes import doppler_lines
from fadeforge.model.channels.registry import find_model
from fadeforge.model.network import resolve
from fadeforge.model.program import formats
from fadeforge.model.support.errors import InputError

CDL = {"model": "cdl-c", "delay_spread": "2 us", "doppler": 100}
CROSS = {"array": {"columns": 2, "polarization": "cross", "pattern": "38.901"}}
VH = {"array": {"polarization": "vh"}}
SIGHT = {"model": "cdl-d", "delay_spread": "1 ns", "doppler": 0, "k_factor": 70}


def profile_of(**keys):
    return resolve(one_link(**keys)).links[0].profile


def sight_matrix(**keys):
    """[rx, tx] on the output, for a line of sight with next to no scatter."""
    program = link_program(**SIGHT | keys, method="nearest")
    pulses = 4096 * np.eye(len(program.inputs))
    return through(program, pulses).T / 4096


def pair_covariance(program):
    """[pair, pair] in the standards' order, from the Program's integers."""
    tables = program.tables
    pair = (tables.tap_source * len(program.outputs) + tables.tap_output)[tables.mix_tap]
    mix = np.zeros((pair.max() + 1, tables.tap_delay.max() + 1, tables.processes), complex)
    weights = formats.gain_values(tables.mix_real, tables.mix_imag, tables.mix_exponent)
    mix[pair, tables.tap_delay[tables.mix_tap], tables.mix_process] = weights
    return mix.reshape(len(mix), -1) @ mix.reshape(len(mix), -1).conj().T


@pytest.mark.parametrize("name", [name for name in CASES if name != "cdl-b turned"])
def test_the_output_has_the_statistics_of_sionna_and_quadriga(name):
    """A tap's power has a sigma of about 0.1 dB, and an eigenvalue or a correlation one of 0.007.
    That takes most runs for A, which has few strong clusters, and fewest with a line of sight.
    """
    found = errors(name, draws=2500, runs={"a": 800, "b": 300, "c": 300}.get(name[4], 40))
    assert found["profile_db"] < 0.5
    assert found["eigenvalues"] < 0.02
    assert found["covariance"] < 0.02
    assert found.get("time_correlation", 0) < 0.03


def test_ports_count_polarisations_then_columns_then_rows():
    """The line of sight leaves 8.5 degrees below the horizon, and 30 to the left of boresight."""
    array = {"rows": 2, "columns": 3, "polarization": "cross", "spacing": [0.7, 0.4]}
    tx = {"array": array, "orientation": {"bearing": "-30 deg"}}
    h = sight_matrix(tx=tx, rx=VH).reshape(2, 2, 3, 2)
    down, left = np.cos(np.radians(98.5)), np.sin(np.radians(98.5)) * np.sin(np.radians(30))
    rows, columns = np.ogrid[-0.5:1, -1:2]
    steering = np.exp(2j * np.pi * (0.7 * rows * down + 0.4 * columns * left))
    slants = np.array([[1, 1], [-1, 1]]) / np.sqrt(2)  # [V or H, +45 or -45]
    np.testing.assert_allclose(h, slants[:, None, None] * steering[..., None], atol=3e-3)


@pytest.mark.parametrize(
    ("orientation", "gain_db"),
    [
        ({"downtilt": 8.5}, 8),
        ({"downtilt": -24}, 5),  # half the beamwidth of 65 degrees
        ({"bearing": 180}, -22),
        ({"downtilt": 8.5, "slant": 60}, 8 - 6.02),  # the cosine of the turn
    ],
)
def test_the_sector_pattern_and_the_orientation(orientation, gain_db):
    keys = {"tx": {"array": {"pattern": "38.901"}, "orientation": orientation}}
    assert 20 * np.log10(abs(sight_matrix(**keys).item())) == pytest.approx(gain_db, abs=0.1)
    assert link_plan(**SIGHT, **keys).describe()["links"][0]["gain_db"] == pytest.approx(
        gain_db, abs=0.02
    )


def test_snr_and_normalize_allow_for_the_antennas():
    keys = {"sample_rate": 1e6, "level": 0, "rx_array": {"columns": 2}} | CDL
    keys["tx_array"] = {"columns": 2, "pattern": "38.901"}
    plain, scaled = ff.Channel(**keys, snr=10), ff.Channel(**keys, snr=10, normalize=True)
    gain = profile_of(**CDL, tx={"array": keys["tx_array"]}).power
    assert gain > 2
    assert plain.noise_power == pytest.approx(gain / 10, rel=0.01)
    assert scaled.noise_power == pytest.approx(0.1, rel=0.01)


def test_the_line_of_sight_turns_by_the_heading_at_either_end():
    """It arrives from an azimuth of 180 degrees and a zenith angle of 81.5."""
    for direction in ("downlink", "uplink"):
        keys = SIGHT | {"doppler": 1000, "heading": "120 deg", "direction": direction}
        h = gains(link_program(**keys, method="nearest"), 4000)[:, 0]
        shift = np.angle(np.vdot(h[:-100], h[100:])) / (2 * np.pi * 100e-6)
        assert shift == pytest.approx(500 * np.sin(np.radians(81.5)), abs=0.5)


def test_an_uplink_is_its_downlink_transposed():
    down = pair_covariance(link_program(**CDL, tx=CROSS, rx=VH))
    up = pair_covariance(link_program(**CDL, tx=VH, rx=CROSS, direction="uplink"))
    swapped = up.reshape(2, 4, 2, 4).transpose(1, 0, 3, 2).reshape(8, 8)
    np.testing.assert_allclose(swapped, down, atol=1e-3)


def test_an_fdd_return_link_is_an_uplink():
    keys = {"top": {"carrier": "2 GHz"}, "reverse_carrier": "2 GHz"} | CDL
    _, back = resolve(one_link(**keys, tx=CROSS, rx=VH)).links
    assert back.profile == profile_of(**CDL, tx=VH, rx=CROSS, direction="uplink")


def test_a_k_factor_keeps_the_delay_spread():
    profile = profile_of(model="cdl-e", delay_spread="100 ns", doppler=1, k_factor="5 dB")
    steady = sum(path.steady_power for path in profile.paths)
    assert (profile.power, steady / (1 - steady)) == pytest.approx((1, 10**0.5))
    assert profile.rms_delay_spread == pytest.approx(100e-9)


def test_scaled_angles_move_and_narrow_the_beam():
    """A narrow spread s about an angle a correlates two antennas by exp(j pi sin a) times
    exp(-(pi s cos a)^2 / 2).
    """
    angles = {"mean_angles": {"aod": 30, "zod": 90}, "angle_spreads": {"aod": 3, "zod": 0}}
    found = pair_covariance(link_program(**CDL, **angles, tx={"antennas": 2}))
    width = np.pi * np.radians(3) * np.cos(np.radians(30))
    assert found[1, 0] / found[0, 0] == pytest.approx(1j * np.exp(-(width**2) / 2), abs=0.01)


def test_a_seed_redraws_the_phases_and_nothing_else():
    first, second = (link_program(**CDL, tx=CROSS, rx=VH, top={"seed": seed}) for seed in (1, 2))
    for name, column in first.tables.columns().items():
        np.testing.assert_array_equal(column, second.tables.columns()[name])
    assert not first.notes["links"][0]["drawn"]
    assert len(np.unique(first.tables.process_stream)) == 24 * 20 * 4
    assert abs(gains(first, 1) - gains(second, 1)).min() > 0
    np.testing.assert_array_equal(gains(replace(first, seed=2), 100), gains(second, 100))
    other = link_program(**CDL, tx=CROSS, rx=VH, draw=1).tables.process_phase_step
    assert set(other) != set(first.tables.process_phase_step)


def test_locked_polarisations_take_a_quarter_of_the_processes():
    free, locked = (
        link_program(**CDL, tx=CROSS, rx=VH, lock_polarizations=lock) for lock in (False, True)
    )
    assert (free.tables.processes, locked.tables.processes) == (1920, 480)
    # Each ray's cross terms no longer average out, and about 150 rays share the power.
    scale = pair_covariance(free).diagonal().real.max()
    assert abs(pair_covariance(locked) - pair_covariance(free)).max() < 3 / 150**0.5 * scale


def test_optimal_keeps_the_covariance_and_the_rays():
    ends = {"tx": {"antennas": 2}, "rx": {"antennas": 2}, "model": "cdl-a", "delay_spread": "1 us"}
    nearest = link_program(**CDL | ends, method="nearest")
    reduced = link_program(**CDL | ends, method="optimal", taps=2, goal=["subband"])
    assert reduced.tables.taps == 8
    np.testing.assert_allclose(pair_covariance(reduced), pair_covariance(nearest), atol=2e-3)
    assert set(reduced.tables.process_phase_step) == set(nearest.tables.process_phase_step)


def test_a_doppler_event_scales_every_ray():
    events = [{"at": 0.001, "link": "tx:rx", "doppler": 300}]
    program = link_program(**CDL, method="nearest", top={"events": events})
    fast = link_program(**CDL | {"doppler": 300}, method="nearest").tables.process_phase_step
    np.testing.assert_allclose(program.tables_before(10).process_phase_step, fast, atol=2)


def test_a_channel_takes_its_antennas_from_its_arrays():
    channel = ff.Channel(**CDL, sample_rate=1e6, tx_array=CROSS["array"], rx_array=VH["array"])
    x = np.ones((300, 4), complex)
    assert channel(x).shape == (300, 2)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(channel))(x), channel(x))
    many = ff.Channel(**CDL, sample_rate=1e6, rx_antennas=1, method="nearest")
    assert many(np.ones((300, 64), complex)).shape == (300, 1)


def test_apply_takes_arrays(tmp_path):
    x = np.random.default_rng(0).normal(0, 0.05, (2000, 4)).view(complex).astype(np.complex64)
    np.save(tmp_path / "in.npy", x)
    flags = "--model cdl-a --delay-spread 1us --doppler 9Hz --sample-rate 1MS/s --method nearest"
    flags += " --tx-array.polarization cross --rx-array {rows=3} --rx-orientation.slant 90deg"
    outcome = fadeforge("apply", tmp_path / "in.npy", tmp_path / "out.npy", *flags.split())
    assert outcome.exit_code == 0, outcome.stderr
    assert np.load(tmp_path / "out.npy").shape[1] == 3


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"model": "eva", "doppler": 5, "correlation": "high", "tx": VH}, "correlation: .*array"),
        (CDL | {"correlation": "low", "tx": {"antennas": 2}}, 'correlation: .*angles of "cdl-c"'),
        ({"model": "tgn-b", "matrix": [[1]]}, 'matrix: .*angles of "tgn-b"'),
        ({"tx": VH | {"antennas": 3}}, "tx.antennas: the array has 2"),
        ({"tx": {"array": {"rows": 8, "columns": 9}}}, "tx.array: 72 antennas are over the limit"),
        ({"tx": {"array": {"colums": 2}}}, 'tx.array.colums: .*Did you mean "columns"'),
        ({"tx": {"array": {"spacing": 0}}}, "tx.array.spacing.*above 0"),
        ({"tx": {"array": {"spacing": "4 cm"}}}, "tx.array.spacing: .*wavelengths"),
        ({"tx": {"array": {"polarization": "circular"}}}, "polarization: .*v, vh, cross"),
        ({"tx": {"array": 4}}, "tx.array: expected a table"),
        ({"tx": {"orientation": {"downtilt": 100}}}, "tx.orientation.downtilt: .*at most 90"),
        (CDL | {"k_factor": 3}, 'k_factor: "cdl-c" does not take'),
        (CDL | {"mean_angles": {"zoa": 200}}, "mean_angles.zoa: .*at most 180"),
        ({"model": "tgn-b", "tap_spacing": "3 ns"}, "tap_spacing: it must be 10, 5"),
        ({"model": "tgn-b", "k_factor": 3, "line_of_sight": False}, "k_factor: it has no effect"),
        ({"model": "tgn-f", "tx": {"antennas": 64}, "rx": {"antennas": 64}}, "fewer antennas"),
        ({"model": "eva5", "correlation": "xpol-high", "tx": {"antennas": 3}}, "an even number"),
        ({"model": "nakagami", "m": 2, "doppler": 5}, r'm: Nakagami.*k_factor = "3.83 dB"'),
        ({"model": "nakagami", "m": 0.5, "doppler": 5}, "m: Nakagami.*rayleigh"),
    ],
)
def test_nonsense_gets_one_clear_error(keys, message):
    with pytest.raises(InputError, match=message):
        link_plan(**keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"tx_array": {"rows": 0}}, "^tx_array.rows: it must be at least 1"),
        ({"rx_orientation": {"tilt": 3}}, '^rx_orientation.tilt: .*Did you mean "downtilt"'),
        ({"tx_array": {"rows": 2}, "tx_antennas": 3}, "^tx_array: it has 2 antennas"),
        ({"rx_array": {"rows": 2}, "rx_antennas": 3}, "^rx_antennas: the array has 2"),
    ],
)
def test_a_channels_errors_name_its_own_arguments(keys, message):
    with pytest.raises(InputError, match=message):
        ff.Channel(**CDL, sample_rate=1e6, **keys)


def test_an_array_on_a_model_without_angles_is_not_ignored_in_silence():
    (warning,) = resolve(one_link(model="eva5", tx=VH)).warnings
    assert "no angles" in warning


@pytest.mark.parametrize(
    ("letter", "published_ns"), [*zip("abcdef", (0, 15, 30, 50, 100, 150), strict=True)]
)
def test_tgn_has_its_published_delay_spread(letter, published_ns):
    """The published figures are nominal: C's own taps come to 33.4 ns."""
    keys = {"tap_spacing": "10 ns", "doppler": 0, "level": -9}
    channel = ff.Channel(f"tgn-{letter}", sample_rate=100e6, **keys)
    powers = np.mean(abs(responses(channel, 4000)) ** 2, axis=(0, 1, 2, 3))
    spread = np.sqrt(np.cov(10 * np.arange(len(powers)), aweights=powers, ddof=0))
    assert spread == pytest.approx(33.4 if letter == "c" else published_ns, rel=0.06)


@pytest.mark.parametrize(("width", "taps"), [(20e6, 9), (40e6, 9), (80e6, 17), (160e6, 33)])
def test_a_wider_band_gets_finer_taps(width, taps):
    profile = profile_of(model="tgax-b", top={"sample_rate": width})
    np.testing.assert_allclose([p.delay for p in profile.paths], np.linspace(0, 80e-9, taps))
    assert profile.doppler == pytest.approx(0.089 / 3.6 * 5.25e9 / 299_792_458)


def test_the_bell_is_10_db_down_at_the_doppler_and_ends_at_five_times_that():
    """8,000 Doppler cycles give the correlation a sigma of 0.008."""
    h = gains(link_program(model="tgn-a", doppler=2000), 4_000_000)[::25, 0]
    f = np.linspace(-5, 5, 2001)
    cycles, density = np.arange(30) / 20, 1 / (1 + 9 * f**2)
    theory = np.cos(2 * np.pi * np.outer(cycles, f)) @ density / density.sum()
    found = [np.vdot(h[: len(h) - k], h[k:]) / np.vdot(h, h) for k in range(30)]
    np.testing.assert_allclose(found, theory, atol=0.04)


@pytest.mark.parametrize(("keys", "k_db"), [({"distance": 9}, 3), ({"k_factor": 10}, 10)])
def test_tgns_line_of_sight_is_added_to_the_first_tap_from_45_degrees(keys, k_db):
    sight, first, second, *_ = profile_of(model="tgn-d", tx={"antennas": 2}, **keys).paths
    assert 10 * np.log10([sight.power, second.power] / np.float64(first.power)) == pytest.approx(
        [k_db, -0.9]
    )
    steering = sight.matrix.factors[1, 0] / sight.matrix.factors[0, 0]
    assert steering == pytest.approx(np.exp(1j * np.pi * np.sin(np.pi / 4)))
    assert not any(path.steady_power for path in profile_of(model="tgn-d", distance=11).paths)


def test_tgns_scatter_leaks_3_db_down_into_the_other_polarisation():
    found = pair_covariance(link_program(model="tgn-a", tx=VH, rx=VH))
    np.testing.assert_allclose(found, np.diag([1, 0.501, 0.501, 1]), atol=2e-3)


def test_the_car_of_model_f_and_the_lamps_of_model_d():
    def power_near(hertz, **keys):
        frequencies, powers = doppler_lines(profile_of(**keys))
        return powers[abs(frequencies - hertz) < 31].sum()

    third_tap = CASES["tgn-f"]["powers_db"][2]
    assert power_near(194.6, model="tgn-f") == pytest.approx(10 ** (third_tap / 10) / 3, rel=0.01)
    assert power_near(194.6, model="tgn-f", vehicle_speed=0) == power_near(100, model="tgn-d") == 0
    lines = [power_near(hertz, model="tgn-d", mains=50) for hertz in (100, 300, 500)]
    assert 10 * np.log10(lines) == pytest.approx(np.array([0, -15, -20]) - 32.97, abs=0.02)


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
def test_the_cross_polarised_matrix_is_the_standards(direction):
    """TS 38.101-4 Table B.2.3.2.2-2, for 4x2 and high correlation."""
    printed = [
        [1, 0, 0.9, 0, -0.3, 0, -0.27, 0],
        [0, 1, 0, 0.9, 0, 0.3, 0, 0.27],
        [0.9, 0, 1, 0, -0.27, 0, -0.3, 0],
        [0, 0.9, 0, 1, 0, 0.27, 0, 0.3],
        [-0.3, 0, -0.27, 0, 1, 0, 0.9, 0],
        [0, 0.3, 0, 0.27, 0, 1, 0, 0.9],
        [-0.27, 0, -0.3, 0, 0.9, 0, 1, 0],
        [0, 0.27, 0, 0.3, 0, 0.9, 0, 1],
    ]
    sent, received = (4, 2) if direction == "downlink" else (2, 4)
    keys = {"tx_antennas": sent, "rx_antennas": received, "correlation": "xpol-high", "level": -9}
    channel = ff.Channel("flat", sample_rate=1e6, doppler=0, direction=direction, **keys)
    h = responses(channel, 8000)[:, 0, :, :, 0]  # a sigma of 0.012
    pairs = (h.swapaxes(1, 2) if direction == "downlink" else h).reshape(len(h), -1)
    np.testing.assert_allclose(pairs.T @ pairs.conj() / len(h), printed, atol=0.06)


def test_the_medium_cross_polarised_matrix():
    """The first row of Table B.2.3.2.2-3, for 4x4."""
    four = {"antennas": 4}
    program = link_program(model="flat", doppler=1, correlation="xpol-medium", tx=four, rx=four)
    printed = [1, 0.6, 0, 0, 0.3, 0.18, 0, 0, -0.2, -0.12, 0, 0, -0.06, -0.036, 0, 0]
    np.testing.assert_allclose(pair_covariance(program)[0], printed, atol=1e-3)


@pytest.mark.parametrize(("name", "ms", "hz"), [("mpg", 0.5, 0.1), ("mpp", 2, 1), ("mpd", 4, 2)])
def test_codec2s_names(name, ms, hz):
    paths = profile_of(model=name).paths
    assert [(p.delay, p.power, p.doppler) for p in paths] == [(0, 0.5, hz), (ms / 1e3, 0.5, hz)]


def test_nakagami_with_m_of_one_is_rayleigh():
    assert profile_of(model="nakagami", m=1, doppler=5) == profile_of(model="rayleigh", doppler=5)


@pytest.mark.parametrize("name", ["cdl-f", "ntn-cdl-a", "sui-7", "picocell", "tgah-b", "xdl-c"])
def test_another_model_is_not_offered_as_a_spelling(name):
    with pytest.raises(InputError, match="unknown model") as caught:
        find_model(name)
    assert "Did you mean" not in str(caught.value)


@pytest.mark.parametrize(("typed", "meant"), [("cld-c", "cdl-c"), ("raleigh", "rayleigh")])
def test_a_slip_of_the_fingers_is(typed, meant):
    with pytest.raises(InputError, match=f'Did you mean "{meant}"'):
        find_model(typed)
