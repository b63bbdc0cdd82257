"""Impairments from their keys: errors, warnings, standard masks, files and cores."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.cli import fadeforge
from support.links import link_plan, link_program
from support.programs import random_samples

from fadeforge.hw.loader import Loader
from fadeforge.hw.schedule import DoesNotFit
from fadeforge.hw.size import CoreSize
from fadeforge.hw.sizing import size_for
from fadeforge.model.program.program_file import from_json, to_json
from fadeforge.model.scenario.phase_noise_masks import read_mask, standard_masks
from fadeforge.model.support.errors import InputError
from fadeforge.model.twin import Twin

EVERY = {
    "iq_imbalance": {"gain": "0.5 dB", "phase": "3 deg"},
    "dc_offset": "-40 dBFS",
    "phase_noise": [["10 kHz", "-80 dBc/Hz"], ["100 kHz", "-100 dBc/Hz"]],
    "amplifier": {"model": "rapp", "backoff": "6 dB", "smoothness": 2},
    "adc_bits": 10,
}


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"phase_noise": [[1e3, -100], [1e4, -80]]}, "phase_noise.1: the mask rises from -100"),
        ({"phase_noise": [[1e4, -80], [1e3, -90]]}, "phase_noise.1: 1 kHz follows 10 kHz"),
        ({"phase_noise": [[1e3, 80]]}, "phase_noise.0: .* Did you mean -80 dBc/Hz"),
        ({"phase_noise": [[0, -80]]}, "phase_noise.0: an offset"),
        ({"phase_noise": [["1 kHz", "-80 dBm"]]}, "phase_noise.0: .* is a power"),
        ({"phase_noise": [1e3, -80]}, r"phase_noise.0: expected \[offset, level\]"),
        ({"phase_noise": []}, "phase_noise: expected a mask's name"),
        ({"phase_noise": "dvbs"}, 'phase_noise: unknown mask "dvbs". Did you mean "dvb-s2"'),
        ({"phase_noise": [[1e3, -30]]}, "phase_noise: this mask moves the phase by radians"),
        ({"amplifier": {"model": "rapp"}}, "amplifier.backoff: this key is missing"),
        ({"amplifier": {"model": "rap", "backoff": 3}}, 'amplifier.model: .* mean "rapp"'),
        ({"amplifier": {"model": "saleh", "backoff": 3, "smoothness": 2}}, "amplifier.smoothness"),
        ({"amplifier": {"model": "table", "backoff": 3}}, "amplifier.table: this key is missing"),
        ({"amplifier": {"backoff": 3, "table": [[0, 20], [9, 19]]}}, "amplifier.table.1: .* gains"),
        ({"amplifier": {"backoff": 3, "table": [[0, 0], [3, 12]]}}, "amplifier.table: its gain"),
        ({"adc_bits": 17}, "adc_bits: it must be at most 16"),
        ({"adc_bits": 2, "clipping": -30}, "clipping: it is under one step"),
        ({"dc_offset": "0.01"}, "dc_offset: it is above full scale"),
        ({"iq_imbalance": {"phase": 90}}, "iq_imbalance.phase: it must be at most 30"),
        ({"iq_imbalence": {}}, 'iq_imbalence: .* mean "iq_imbalance"'),
    ],
)
def test_nonsense_gets_one_error_that_names_its_key(keys, said):
    with pytest.raises(InputError, match=f"nodes.rx.rx_impairments.{said}") as raised:
        link_plan(rx={"rx_impairments": keys})
    assert "\n" not in str(raised.value)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"rx_impairments": {"dc_offset": -100}}, "rounding removes it"),
        ({"rx_impairments": {"adc_bits": 4, "clipping": -7}}, "rounding makes it -6.0 dBFS"),
        ({"rx_impairments": {"phase_noise": [[1e4, -60], [2e4, -90]]}}, "dB from its mask at"),
        ({"rx_impairments": {"phase_noise": [[1e4, -150]]}}, "16 bits adds -146 dBc/Hz"),
        ({"tx_impairments": {"adc_bits": 4}}, "do nothing, since no link starts at rx"),
    ],
)
def test_what_cannot_be_had_is_said(keys, said):
    (warning,) = link_plan(rx=keys).warnings
    assert said in warning


@pytest.mark.parametrize("name", standard_masks())
def test_each_standard_mask_is_followed(name):
    plan = link_plan(rx={"rx_impairments": {"phase_noise": name}}, top={"sample_rate": 3.84e6})
    assert abs(plan.describe()["impairments"][0]["phase_noise"]["error_db"]) < 0.4


def test_a_3gpp_mask_has_its_level_and_moves_with_the_carrier():
    mask = read_mask("3GPP A")
    # At 100 kHz its poles take 3.01 and 0.97 dB, and its zeros give back 0.02.
    assert mask.levels_at(1e5) == pytest.approx(-83.36, abs=0.01)
    assert mask.on_carrier(3e9).levels_at(1e5) == pytest.approx(-103.36, abs=0.01)


def test_only_a_program_with_impairments_is_format_2_and_it_keeps_its_bits():
    for plain in (link_program(), link_program(rx={"rx_impairments": {}})):
        document = json.loads(to_json(plain))
        assert document["format"] == 1
        assert list(document["outputs"][0]) == ["node", "antenna", "full_scale", "generator"]
    program = link_program(tx={"tx_impairments": EVERY}, rx={"rx_impairments": EVERY})
    text, samples = to_json(program), random_samples(1, 500, 1)
    assert json.loads(text)["format"] == 2
    assert from_json(text).inputs == program.inputs
    assert np.array_equal(Twin(from_json(text)).process(samples), Twin(program).process(samples))
    for old, new in [
        ('"bits":10', '"bits":0'),
        ('"bits":10', '"bits":"10"'),
        ('"bits":10', '"bits":10,"more":1'),
        ('"exponents":[', '"exponents":[1,'),
        ('"filters":[[', '"filters":[[1,'),
        ('"real":[16384', f'"real":[{10**30}'),
    ]:
        with pytest.raises(InputError, match="impairments.*the file is damaged"):
            from_json(text.replace(old, new))


def test_a_core_has_only_the_stages_that_are_used_and_refuses_others():
    plain, offset = link_program(), link_program(rx={"rx_impairments": {"dc_offset": -40}})
    size = size_for(offset, 4)
    assert (size.tx_stages, size.rx_stages) == ((), ("iq",))
    assert CoreSize.from_json(size.to_json()) == size
    assert replace(size, rx_stages=()) == size_for(plain, 4)
    assert "stages" not in size_for(plain, 4).to_json()
    with pytest.raises(DoesNotFit, match="nodes.rx.rx_impairments has an amplifier"):
        Loader(size, link_program(rx={"rx_impairments": {"amplifier": {"backoff": 9}}}))
    with pytest.raises(InputError, match="takes one sample a clock"):
        size_for(offset, 1, samples_per_clock=2)


def test_plan_shows_them_and_refuses_the_microcoded_core():
    file = Path(__file__).parents[3] / "examples" / "impairments.toml"
    shown = fadeforge("plan", file).stdout
    for figure in ("an image at -28.20 dBc", "DC offset", "saturates at -9.0 dBFS", "10 bits"):
        assert figure in shown
    refused = fadeforge("plan", file, "--board", "icebreaker")
    assert refused.exit_code == 2
    assert "microcoded core has no stages" in refused.stderr
