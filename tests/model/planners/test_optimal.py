"""One link's `optimal` taps."""

import json
import subprocess
import sys

import numpy as np
import pytest
from support import plain_draws
from support.planning import RATE, W, certified, exponential, link, taps_of

import fadeforge as ff
from fadeforge.model.compiler.compile import compile_scenario
from fadeforge.model.planners.meter import Meter
from fadeforge.model.support.errors import InputError

FRESH = Meter(seed=99, effort=1 << 20)
WHOLE_BAND = {"goal": ["ber", "outage"]}


def optimal(*links, **keys):
    return certified(*links, method="optimal", **keys)


@pytest.mark.slow
@pytest.mark.parametrize("w_tau", [1, 2, 4, 8, 32])
def test_three_taps_are_within_0_6_db_of_the_exponential_profile(w_tau):
    certificates = optimal(exponential(w_tau, taps=3, **WHOLE_BAND))
    true, planned = (FRESH.values(side, ("ber", "outage")) for side in certificates.channels(0))
    assert np.abs(planned - true).max() < 0.6
    (taps,) = certificates.plan.links
    assert taps.taps == 3 and certificates.plan.latency == 0
    assert taps.profile.power == pytest.approx(1)
    assert taps.profile.rms_delay_spread == pytest.approx(w_tau / W, rel=0.1)
    assert taps.profile.rms_delay_spread == pytest.approx(
        taps.link.profile.rms_delay_spread, rel=0.1
    )


@pytest.mark.slow
def test_plain_draws_agree():
    (planned,) = optimal(exponential(2, taps=3, **WHOLE_BAND)).plan.links
    true, reduced = (
        plain_draws.six_figures(plain_draws.draw_gains(plain_draws.triples(side), W, 200_000, 5))
        for side in (planned.link.profile, planned.profile)
    )
    assert np.abs(reduced - true).max() < 0.6


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"model": "exponential", "delay_spread": 1 / W},
        {"model": "etu", "rayleigh_only": True},
        {"model": "exponential", "delay_spread": 1.5 / W, "role": "interference"},
        {"model": "eva", "role": "interference", "rayleigh_only": True},
    ],
    ids=["signal", "rayleigh", "interference", "rayleigh interference"],
)
def test_it_is_never_worse_than_a_published_method(keys):
    ours = optimal(link(**keys, taps=3))
    plain = {key: value for key, value in keys.items() if key != "rayleigh_only"}
    for method in ("moments", "three-equal", "equal-power"):
        theirs = certified(link(**plain, method=method))
        assert theirs.plan.taps > 3 or ours.error_db <= theirs.error_db + 1e-9
    if "rayleigh_only" in keys:
        assert {path.k_factor for path in ours.plan.links[0].profile.paths} == {0}


def test_steady_parts_turn_at_distinct_rates_inside_the_spectrum():
    taps = optimal(exponential(8, taps=3, **WHOLE_BAND)).plan.links[0].profile.paths
    shifts = np.array([tap.steady_shift for tap in taps if tap.k_factor])
    assert len(shifts) == 3 and np.abs(shifts).max() <= 50
    for first, second in ((1, 0), (0, 1), (1, -1), (1, 1), (1, 2), (2, 1)):
        beat = np.array([first, second, -first - second]) @ shifts
        assert abs(beat) > 2.5  # so twenty Doppler cycles sweep each


def test_a_goal_picks_what_is_fitted():
    default, ofdm = (
        optimal(exponential(8, **goal)).link("a:rx") for goal in (WHOLE_BAND, {"goal": "ofdm"})
    )
    assert {m.name for m in ofdm.metrics if m.fitted} == {f"ofdm_ber_1e-{n}" for n in (2, 3, 4)}
    assert ofdm.error_db < 0.05 < abs(default["ofdm_ber_1e-4"].error_db)
    assert abs(default["outage_1%"].error_db) < 0.6 < abs(ofdm["outage_1%"].error_db)


def test_a_tolerance_takes_the_fewest_taps_that_meet_it():
    fewest = optimal(exponential(4, tolerance="0.25 dB", **WHOLE_BAND))
    assert fewest.error_db <= 0.25
    assert optimal(exponential(4, taps=fewest.plan.taps - 1, **WHOLE_BAND)).error_db > 0.25


def test_paths_that_fit_on_the_grid_stay_as_they_are():
    paths = [{"delay": 0, "power": 0}, {"delay": 7 / RATE, "power": -6}]
    certificates = optimal(link(paths=paths, taps=5))
    assert taps_of(certificates) == [2]
    assert certificates.error_db == certificates.link("a:rx").unfitted_error_db == 0


def test_a_static_link_stays_static():
    paths = [{"delay": k * 230e-9, "power": -9 * k, "spectrum": "static"} for k in range(5)]
    certificates = optimal({"from": "a", "to": "rx", "paths": paths, "taps": 3})
    taps = certificates.plan.links[0].profile.paths
    assert 2 <= certificates.plan.taps <= 3  # a third is kept only if it lowers the error
    assert all(tap.k_factor is None and not tap.random_phase for tap in taps)


def test_mimo_taps_gain_no_steady_part():
    """It would correlate the antennas for a whole run."""
    nodes = {"a": {"antennas": 2}, "rx": {"antennas": 2}}
    certificates = optimal(link(model="etu", taps=3), nodes=nodes)
    assert taps_of(certificates) == [12]
    assert {tap.k_factor for tap in certificates.plan.links[0].profile.paths} == {0}


@pytest.mark.slow
def test_another_process_makes_the_same_plan_whatever_the_seed(tmp_path):
    scenario = tmp_path / "one.toml"
    scenario.write_text(
        'sample_rate = "10 MS/s"\nseed = 77\nmethod = "optimal"\nnodes = { a = {}, rx = {} }\n'
        f'[[links]]\nfrom = "a"\nto = "rx"\nmodel = "exponential"\ndelay_spread = {2 / W}\n'
        "doppler = 50\ntaps = 2\n"
    )
    command = [sys.executable, "-m", "fadeforge", "plan", scenario, "--json"]
    there = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)["links"][0]
    here = optimal(exponential(2, taps=2))
    assert there["paths"] == here.plan.links[0].describe_paths()
    assert there["certificate"] == here.link("a:rx").describe()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"method": "nearest", "taps": 3}, "takes no taps"),
        ({"method": "moments", "taps": 31}, "at most 30 taps"),
        ({"method": "optimal", "taps": 65}, "at most 64 taps"),
        ({"method": "moments", "tolerance": 1}, 'tolerance needs method = "optimal"'),
        ({"method": "optimal", "taps": 3, "tolerance": 1}, "not both"),
        ({"method": "optimal", "tolerance": 0.01}, "below 0.05 dB"),
        ({"method": "optimal", "goal": "speed"}, "goal"),
        ({"method": "optimal", "goal": "mimo"}, "needs more than one antenna"),
        ({"allocation": 12}, "allocation is a width in Hz, from 800 Hz to the bandwidth, 8 MHz"),
        ({"pilot_spacing": "9 MHz"}, "pilot_spacing is a width"),
        ({"cyclic_prefix": 72}, "cyclic_prefix is a time"),
        ({"rayleigh_only": True}, 'needs method = "optimal"'),
    ],
)
def test_keys_that_cannot_be_honoured_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        certified(link(model="eva", **keys))


def test_a_poor_fit_with_too_many_taps_to_breed_is_still_a_fit(monkeypatch):
    monkeypatch.setattr("fadeforge.model.planners.ofdm_seeds._MOST_BRED_TAPS", 3)
    monkeypatch.setattr("fadeforge.model.planners.gradient_search._POOR", -1.0)
    paths = [{"delay": 0.31e-6 * n, "k_factor": 3.0 * (n == 0)} for n in range(7)]
    link = {"from": "a", "to": "b", "paths": paths, "doppler": 5, "method": "optimal", "taps": 4}
    scenario = ff.Scenario(sample_rate=7.68e6, nodes={"a": {}, "b": {}}, links=[link])
    assert 2 <= compile_scenario(scenario).tables.taps <= 4
