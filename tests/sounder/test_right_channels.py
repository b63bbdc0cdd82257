"""Channels that are right pass. benchmarks/sounder.py does every model, and 100 seeds."""

import math

import pytest
from support.soundings import not_passed, one_link, with_verdict

import fadeforge as ff
from fadeforge.model.channels.registry import all_models
from fadeforge.model.compiler.plan import make_plan
from fadeforge.model.describe.examples import example_document

FLAT = {"model": "flat", "doppler": 100}
TWO, FOUR = {"antennas": 2}, {"antennas": 4}


def first_of_each_family():
    quick = (model for model in reversed(all_models()) if not model.name.startswith("cdl"))
    return list({model.family: model for model in quick}.values())


@pytest.mark.slow
@pytest.mark.parametrize("model", first_of_each_family(), ids=lambda model: model.name)
def test_a_model_of_each_family(model):
    scenario = ff.Scenario(**example_document(model))
    sounding = ff.sound(scenario)
    if make_plan(scenario).changes:
        assert sounding.verdict == "inconclusive"
    else:
        assert not_passed(sounding) == []


LINKS = {
    "mimo": {"model": "epa", "doppler": 70, "correlation": "medium", "tx": TWO, "rx": FOUR},
    "static matrix": {
        "matrix": [[1, 0.5], [0, -0.3], [0.2, 0.1]],
        "tx": TWO,
        "rx": {"antennas": 3},
    },
    "rotator": {"model": "eva", "doppler": 20, "frequency_shift": "-31 kHz", "delay": "7.3 us"},
    "shift alone": {"frequency_shift": "200 Hz"},
    "fastest fading": {"model": "etu", "doppler": "19.2 kHz"},
    "slowest fading": {"model": "flat", "doppler": 0.0005, "top": {"sample_rate": "30.72 MS/s"}},
    "held draw": {"model": "flat", "doppler": 0},
    "nearest": {"model": "eva", "doppler": 70, "method": "nearest", "delay": "0.8 us"},
    "moments": {"model": "etu", "doppler": 70, "method": "moments", "delay": "0.8 us"},
    "optimal": {"model": "etu", "doppler": 70, "method": "optimal", "taps": 3},
    "weak, under noise": {**FLAT, "gain": -55, "rx": {"noise": -30}},
    "strong": {**FLAT, "gain": 20, "tx": {"level": -40}},
    "audio band": {
        "model": "hf-poor",
        "delay": "0.3 ms",
        "top": {"sample_rate": 8000, "bandwidth": [300, 3300]},
    },
    "noise near one LSB": {"rx": {"noise": -90}, "gain": -6},
}


@pytest.mark.slow
@pytest.mark.parametrize("keys", LINKS.values(), ids=LINKS)
@pytest.mark.filterwarnings("ignore:rx's noise is")
def test_a_link_of_each_kind(keys):
    assert not_passed(ff.sound(one_link(**keys))) == []


@pytest.mark.slow
def test_a_network_with_every_relation_between_links():
    sounding = ff.sound(
        ff.Scenario(
            sample_rate="1 MS/s",
            nodes={"a": {"noise": -50, **TWO}, "b": {"noise": -45}, "c": {}},
            links=[
                {"from": "a", "to": "b", "reciprocal": True, **FLAT},
                {"from": "c", "to": "b", "role": "interference", "gain": -9, **FLAT, "name": "x"},
                {"from": "c", "to": "b", "role": "interference", "gain": -12, "delay": "3 us"},
            ],
        )
    )
    assert not_passed(sounding) == []
    assert with_verdict(sounding.checks, "pass") >= {
        ("reciprocity", "b:a"),
        ("independence", "x + c:b"),
        ("mimo_correlation", "b:a"),
        ("interference", "b"),
        ("isolation", "a"),
        ("noise_independence", "a"),
    }


@pytest.mark.parametrize(
    "keys",
    [
        {"model": "tone", "frequency": "100 kHz", "level": -30, "start": "1 s", "stop": "1.004 s"},
        {"model": "ignition", "rate": 2000, "level": -50},
    ],
    ids=lambda keys: keys["model"],
)
def test_disturbances(keys):
    sounding = ff.sound(one_link(rx={"disturbances": [keys], "noise": -60}))
    assert not_passed(sounding) == []
    assert ("disturbances", "rx") in with_verdict(sounding.checks, "pass")


def test_events_are_held_back_and_that_is_said():
    events = [{"at": "1 ms", "link": "tx:rx", "gain": -30, "delay": "5.2 us", "doppler": 900}]
    sounding = ff.sound(one_link({"events": events}, **FLAT))
    assert not_passed(sounding) == []
    assert "before its events" in sounding.describe()["notes"][0]


def test_figures_against_closed_forms():
    """The sounder's own theory, where a textbook gives it."""
    checks = {check["name"]: check for check in ff.sound(one_link(**FLAT, gain=-7)).checks}
    assert checks["gain"]["expected"] == pytest.approx(-7)
    assert checks["doppler"]["expected"] == pytest.approx(100 / 2**0.5, rel=1e-3)
    assert checks["k_factor"]["expected"] == pytest.approx(1)

    def level(name):
        return 10 ** (float(checks[name]["at"].removesuffix(" dB")) / 20)

    e, rho = math.e, level("level_crossings")
    assert checks["envelope"]["expected"] == pytest.approx(1 - e ** -(level("envelope") ** 2), 2e-3)
    assert checks["level_crossings"]["expected"] == pytest.approx(250.66 * rho / e**rho**2, 2e-3)


def test_slow_fading_costs_no_more_than_fast():
    fast, slow = (ff.sound(one_link(model="flat", doppler=d), trains=16) for d in (1000, 0.01))
    assert slow.describe()["samples"] == fast.describe()["samples"]
    assert slow.describe()["links"][0]["duration"] > 20_000


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2, 8))
def test_seeds_raise_no_false_alarm(seed):
    keys = {"model": "rice", "k_factor": 3, "doppler": 70}
    assert not_passed(ff.sound(one_link({"seed": seed}, rx={"snr": 20}, **keys))) == []
