"""Choosing a clock for an I2S codec, what it refuses, and its table in a board file."""

import re

import pytest
from support.audio import EXAMPLE
from support.cli import fadeforge

from fadeforge.boards.catalogue import find_board
from fadeforge.model.support.errors import InputError

ONE_WAY = EXAMPLE.with_name("hf-modem.toml")


def plan(scenario, *arguments):
    return fadeforge("plan", scenario, "--transport", "i2s", *arguments, "--json")


@pytest.mark.parametrize("board", ["icebreaker", "ulx3s-12f", "ecpix5-85f"])
def test_the_scenario_is_planned_for_the_rate_that_the_clock_gives(board):
    planned = plan(EXAMPLE, "--board", board).json
    frame_cycles = planned["clock"] / planned["converter_rate"]
    assert planned["real_time"] and frame_cycles in (512, 1024)
    assert planned["sample_rate"] == pytest.approx(planned["converter_rate"] / 6, rel=1e-12)
    assert planned["sample_rate"] == pytest.approx(8000, rel=0.025)


def test_noise_that_the_cores_rate_makes_denser_is_warned_of():
    outcome = plan(ONE_WAY)
    assert outcome.json["sample_rate"] == 7812.5 and "7.9 dB stronger" in outcome.stderr
    assert not plan(ONE_WAY, "--set", "sample_rate=8e3").stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([EXAMPLE, "--set", "nodes.east.antennas=2"], "two nodes of one antenna each"),
        ([EXAMPLE.with_name("hf-interference.toml"), "--board", "ulx3s-85f"], "disturbances"),
        ([ONE_WAY, "--set", "bandwidth=6kHz"], "bandwidth.*0 Hz to 6 kHz reaches beyond"),
        ([EXAMPLE, "--board", "colorlight-5a-75b"], "no i2s transport.*icebreaker"),
    ],
)
def test_what_a_codec_cannot_serve_is_refused(arguments, words):
    outcome = plan(*arguments)
    assert outcome.exit_code == 2 and re.search(words, " ".join(outcome.stderr.split()))


@pytest.mark.parametrize(
    ("board", "pins"),
    [("icebreaker", "4 2 47 45 3 48 46 44"), ("ecpix5-85f", "T25 U25 U24 V24 T26 U26 V26 W26")],
)
def test_the_pins_are_in_the_order_of_digilents_reference_manual(board, pins):
    table = find_board(board).i2s
    rows = zip(table.mclk, table.lrck, table.sclk, (table.dac, table.adc), strict=True)
    assert " ".join(pin for row in rows for pin in row) == pins


def test_a_board_file_moves_the_codec_but_not_onto_a_pin_in_use(tmp_path):
    def moved(pin):
        (tmp_path / "mine.toml").write_text(f'like = "icebreaker"\ni2s.adc = "{pin}"')
        return find_board("mine.toml", tmp_path).i2s

    assert (moved("pmod_1:10").adc, moved("pmod_1:10").dac) == ("28", "45")
    with pytest.raises(InputError, match="i2s: pin 45 is used twice"):
        moved(45)
