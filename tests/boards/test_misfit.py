"""What does not fit a board is refused with its true cause. Each remedy is then followed."""

import re
from pathlib import Path

import pytest
from support.cli import fadeforge

from fadeforge.boards import bitstream
from fadeforge.boards.catalogue import find_board
from fadeforge.boards.fit import fit
from fadeforge.boards.misfit import require_fit
from fadeforge.boards.shapes import NetworkShape
from fadeforge.model.support.errors import CheckError, InputError
from fadeforge.model.support.units import TIME, parse_quantity

ROOT = Path(__file__).resolve().parents[2]
LTE = ROOT / "benchmarks" / "scenarios" / "lte.toml"
RADIOS = ROOT / "examples" / "three-radios.toml"
HF = ROOT / "examples" / "hf-modem.toml"


@pytest.fixture
def refusal(tmp_path, monkeypatch):
    """What `build` refuses these arguments with, or None if it gets as far as its tools."""

    def stop(*_):
        raise CheckError("reached the tools")

    monkeypatch.setattr(bitstream, "make_bitstream", stop)

    def refusal(*arguments):
        result = fadeforge("build", *arguments, "--no-verify", "--out", tmp_path / "out")
        assert (result.exit_code == 2) != ("reached the tools" in result.stderr)
        return result.stderr if result.exit_code == 2 else None

    return refusal


@pytest.fixture
def link(tmp_path):
    def link(rate, model, delay=0.0, doppler=1.0, method="nearest"):
        keys = f'model = "{model}", method = "{method}", doppler = {doppler}, delay = "{delay} s"'
        (path := tmp_path / "link.toml").write_text(
            f"format = 1\nsample_rate = {rate}\nnodes = {{ a = {{}}, b = {{}} }}\n"
            f'links = [{{ from = "a", to = "b", {keys} }}]\n'
        )
        return path

    return link


@pytest.mark.parametrize(
    ("board", "rate", "model", "method", "delay", "named"),
    [
        ("ecpix5-85f", 30.72e6, "epa", "nearest", 4e-3, "4 ms"),
        ("colorlight-5a-75b", 1.92e6, "eva", "exact", 0.25, "250 ms"),
        ("ulx3s-25f", 7.68e6, "epa", "exact", 1.5, "1.5 s"),
        ("icebreaker", 8e3, "flat", "exact", 1.5, "1.5 s"),
    ],
)
def test_a_long_delay_is_blamed(refusal, link, board, rate, model, method, delay, named):
    text = refusal(link(rate, model, delay, method=method), "--board", board)
    assert f"a delay of {named} runs out of" in text and "would not fit" not in text
    by = re.search(r"Shorten the delay by (.*)\.", text)[1].replace(",", "")
    cut = int(by.split()[0]) / rate if "samples" in by else parse_quantity(by, TIME)
    assert 0 < cut < delay
    assert not refusal(link(rate, model, delay - cut, method=method), "--board", board)


def test_a_long_delay_is_named_when_the_taps_are_too_many_as_well(refusal, link):
    text = refusal(link(30.72e6, "etu", 4e-3, method="exact"), "--board", "colorlight-5a-75b")
    assert re.search(r"a delay of 4\S* ms and \d+ taps run out of block RAMs", text)


def test_a_high_doppler_is_blamed(refusal, link):
    text = refusal(link(30.72e6, "eva", doppler=100e3), "--board", "ulx3s-85f")
    assert "so high a Doppler on 9 taps" in text
    factor = int(re.search(r"(\d+) times lower", text)[1])
    assert not refusal(link(30.72e6, "eva", doppler=100e3 / factor), "--board", "ulx3s-85f")
    assert refusal(link(30.72e6, "eva", doppler=200e3 / factor), "--board", "ulx3s-85f")


def test_a_high_sample_rate_is_named(refusal, link):
    text = refusal(link(1.2e9, "flat"), "--board", "ulx3s-85f")
    assert "at 1.2 GS/s run out of clock" in text and "Lower the sample rate" in text
    assert not refusal(link(600e6, "flat"), "--board", "ulx3s-85f")


@pytest.mark.slow
def test_too_many_taps_fit_when_optimal_or_on_more_boards(refusal):
    text = refusal(LTE, "--board", "ulx3s-45f")
    assert "144 taps run out of multipliers" in text and '"optimal" would fit in' in text
    assert not refusal(LTE, "--board", "ulx3s-45f", "--set", "method=optimal")
    assert not refusal(LTE, "--board", "ulx3s-45f", *re.search(r"--boards \d", text)[0].split())


@pytest.mark.slow
def test_the_boards_that_are_asked_for_suit_the_given_clock(refusal):
    flags = LTE, "--board", "ulx3s-45f", "--clock", "93 MHz"
    boards = re.search(r"--boards (\d)", refusal(*flags))[1]
    assert int(boards) > 2 and not refusal(*flags, "--boards", boards)


def test_a_clock_or_a_transport_that_is_in_the_way_is_named(refusal, link):
    assert "Leave out --clock" in refusal(LTE, "--clock", "40 MHz") and not refusal(LTE)
    flags = link(61.44e6, "eva", 50e-6), "--board", "colorlight-5a-75b"
    assert "It fits with --transport serial." in refusal(*flags, "--transport", "ethernet")
    assert "serial and no --clock" in refusal(*flags, "--transport=ethernet", "--clock=50MHz")
    assert not refusal(*flags, "--transport", "serial")


@pytest.mark.parametrize(
    "arguments", [(HF, "--baud", "9e6"), (RADIOS, "--transport", "pins", "--pin-width", "32")]
)
def test_the_value_that_is_offered_for_a_flag_is_taken(refusal, arguments):
    value = re.search(rf"Give {arguments[-2]} (\d+)", refusal(*arguments))[1]
    assert not refusal(*arguments[:-1], value)


def test_a_board_with_sdram_is_offered_for_a_long_delay(refusal, link):
    scenario = link(7.68e6, "flat", 0.25)
    text = refusal(scenario, "--board", "ecpix5-85f")
    assert "With this tap it holds" in text
    assert not refusal(scenario, "--board", re.search(r"with SDRAM, such as (\S+)\.", text)[1])


def test_unlike_dopplers_are_blamed_when_they_cost_the_block_rams():
    program = NetworkShape(1.92e6, ((0, 0),), 10e-6, 100).program(3350)
    board = find_board("ulx3s-85f")
    assert fit(program, board).size.one_spacing
    program.tables.tap_spacing[0] = program.tables.process_spacing[0] = 10
    with pytest.raises(InputError, match="It fits with its highest Doppler on every path"):
        require_fit(fit(program, board), program, None)
