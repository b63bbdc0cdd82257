"""The choice of a core, the resource model, and what happens when a scenario is too large."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
from amaranth.hdl import Fragment, Instance
from support.cli import fadeforge
from support.impairments import impaired
from support.programs import random_program, random_samples

from fadeforge.boards import bitstream, resources
from fadeforge.boards.budget import parts_of
from fadeforge.boards.catalogue import all_boards, find_board
from fadeforge.boards.fill import filled
from fadeforge.boards.fit import fit
from fadeforge.boards.shapes import NetworkShape
from fadeforge.hw.core import Parts
from fadeforge.hw.loader import Loader
from fadeforge.hw.sizing import size_for
from fadeforge.hw.vendor.ecp5 import Ecp5
from fadeforge.model.golden import Golden
from fadeforge.model.support.errors import CheckError
from fadeforge.runtime.loading import load, plan_of, program_of

ROOT = Path(__file__).parents[2]
HF, RADIOS = (ROOT / "examples" / f"{name}.toml" for name in ("hf-modem", "three-radios"))
LTE = ROOT / "benchmarks" / "scenarios" / "lte.toml"


def instances(fragment):
    if isinstance(fragment, Instance):
        yield fragment.type
    for inner, *_ in fragment.subfragments:
        yield from instances(inner)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fold", "parallel", "spare", "keys"),
    [
        (1, 1, False, {"inputs": 1, "outputs": 1, "taps": 2, "rotators": 0}),
        (3, 1, True, {"inputs": 4, "outputs": 3, "taps": 7, "rotators": 2, "max_delay": 3000}),
        (70, 1, False, {"inputs": 9, "outputs": 12, "taps": 150, "cue_frames": (1,)}),
        (2, 4, True, {"inputs": 2, "outputs": 1, "taps": 3, "rotators": 1, "max_delay": 3000}),
    ],
)
def test_the_model_counts_every_multiplier_and_block_ram(fold, parallel, spare, keys):
    size = size_for(random_program(1, **keys), fold, spare=spare, samples_per_clock=parallel)
    size = replace(size, filter_units=2 if spare else 1)
    cells = Counter(instances(Fragment.get(Parts(Ecp5()).build(size), None)))
    assert resources.multipliers(size) == cells["MULT18X18D"]
    assert resources.ram_usage(resources.memories(size)).block_rams == cells["DP16KD"]


@pytest.mark.slow
def test_the_model_counts_those_of_impairments_too():
    plain = random_program(1, inputs=3, outputs=1, taps=2, rotators=0)
    size = size_for(impaired(plain, 1, share=1), 3)
    cells = Counter(instances(Fragment.get(Parts(Ecp5()).build(size), None)))
    assert resources.multipliers(size) == cells["MULT18X18D"]
    assert resources.ram_usage(resources.memories(size)).block_rams == cells["DP16KD"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["wide", "lte", "lte-240", "mesh-32"])
def test_the_targets_fit_the_largest_ulx3s_and_not_the_next(name):
    program = program_of(LTE.with_stem(name))
    chosen = fit(program, find_board("ulx3s-85f"))
    assert chosen.fits and chosen.real_time
    assert chosen.size.fold * program.sample_rate <= chosen.clock <= chosen.board.max_clock
    assert not fit(program, find_board("ulx3s-45f")).fits


@pytest.mark.parametrize("board", all_boards(), ids=lambda board: board.name)
def test_every_board_runs_the_hf_example_in_real_time(board):
    chosen = fit(program_of(HF), board, "serial")
    assert chosen.real_time and not chosen.warnings
    assert chosen.clock <= 50e6


def test_a_named_transport_is_part_of_real_time():
    program, board = program_of(RADIOS), find_board("ecpix5-85f")
    assert fit(program, board).real_time and fit(program, board, "ethernet").real_time
    serial = fit(program, board, "serial")
    assert serial.fits and not serial.real_time
    assert "below the scenario's 1.92 MS/s" in serial.warnings[0]


@pytest.mark.parametrize(
    ("shape", "taps", "board", "limit"),
    [
        (NetworkShape(30.72e6, ((0, 0),), 1e-6, 100), 60, "ulx3s-25f", "multipliers"),
        (NetworkShape(30.72e6, ((0, 0),), 1e-3, 100), 2, "colorlight-5a-75b", "block RAMs"),
        (NetworkShape(1100e6, ((0, 0),), 0, 100), 1, "ulx3s-85f", "clock"),
        (NetworkShape(30.72e6, ((0, 0),), 0, 100e3), 9, "ulx3s-85f", "fading engine"),
        (NetworkShape(96e3, ((0, 0),), 0, 1), 2, "icebreaker", "processor"),
        (NetworkShape(8e3, ((0, 0),), 2, 1), 2, "icebreaker", "words of delay line"),
    ],
)
def test_what_runs_out_first(shape, taps, board, limit):
    chosen = fit(shape.program(taps), find_board(board))
    assert not chosen.fits and chosen.limit.name == limit


@pytest.mark.parametrize(("rate", "fewest"), [(125e6, 1), (160e6, 2), (491.52e6, 4), (983.04e6, 8)])
def test_a_core_takes_the_fewest_samples_a_clock_that_its_board_allows(rate, fewest):
    chosen = fit(NetworkShape(rate, ((0, 0),), 0, 100).program(1), find_board("ulx3s-85f"))
    assert chosen.real_time and chosen.describe()["samples_per_clock"] == fewest
    assert rate / fewest <= chosen.clock <= chosen.board.max_clock


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([LTE.with_stem("wideband"), "--samples-per-clock", "1"], "Leave out --samples-per-clock"),
        ([HF, "--board", "icebreaker", "--samples-per-clock", "2"], "one sample at a time"),
        ([RADIOS, "--transport", "pins", "--samples-per-clock", "2"], "one sample at a time"),
        ([RADIOS, "--set", "links.0.doppler=6kHz", "--samples-per-clock", "8"], "Give 4 or fewer"),
        ([RADIOS, "--samples-per-clock", "3"], "'1', '2', '4', '8'"),
    ],
)
def test_samples_a_clock_that_cannot_be_are_refused(arguments, words):
    result = fadeforge("plan", *arguments)
    assert result.exit_code == 2 and words in result.stderr


@pytest.mark.slow
def test_optimal_takes_its_budget_from_the_board():
    def plan(board):
        return plan_of(load(LTE, ["method=optimal"], board))

    small, large = plan("ulx3s-25f"), plan("ulx3s-45f")
    assert 12 <= small.taps < large.taps
    for board in ("ulx3s-25f", "ulx3s-45f"):
        assert fit(program_of(load(LTE, ["method=optimal"], board)), find_board(board)).fits


@pytest.mark.parametrize("name", ["icebreaker", "ulx3s-12f", "ulx3s-25f"])
def test_a_filled_core_runs_a_larger_scenario(name):
    chosen = fit(program_of(HF), find_board(name))
    full = filled(chosen)
    assert full.fits and full.size.taps >= 2 * chosen.size.taps
    Loader(full.size, NetworkShape(48e3, ((0, 0),), 2e-3, 1).program(full.size.taps - 1))


def test_a_split_networks_boards_give_the_single_runs_samples():
    program = program_of(LTE)
    samples = random_samples(0, 400, len(program.inputs))
    whole = Golden(program).process(samples)
    parts = parts_of(program, 2)
    assert sorted(port.node for part in parts for port in part.outputs) == list("abcd")
    for part in parts:
        assert fit(part, find_board("ecpix5-85f")).fits
        heard = samples[:, [program.inputs.index(port) for port in part.inputs]]
        own = whole[:, [program.outputs.index(port) for port in part.outputs]]
        np.testing.assert_array_equal(Golden(part).process(heard), own)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([LTE, "--board", "ulx3s-45f"], ["multipliers", '"optimal" would fit in', "--boards "]),
        ([RADIOS, "--board", "icebreaker"], ["does not fit icebreaker", "processor"]),
        ([LTE, "--clock", "40 MHz"], ["Leave out --clock"]),
        ([HF, "--clock", "24"], ["too slow", "with its unit"]),
        ([HF, "--board", "ulx3s-86f"], ["ulx3s-85f"]),
        ([HF, "--transport", "ethernet"], ["icebreaker has no ethernet", "ecpix5-85f"]),
        ([HF, "--ip", "10.0.0.2"], ["--transport ethernet"]),
        ([HF, "--baud", "9e6"], ["Give --baud"]),
        ([HF, "--boards", "2"], ["whole receivers"]),
        ([RADIOS, "--transport", "pins", "--pin-width", "32"], ["--pin-width 16"]),
        ([ROOT / "examples" / "gnuradio.toml"], ["names no board"]),
    ],
)
def test_a_build_that_cannot_be_made_says_why_and_writes_nothing(tmp_path, arguments, words):
    result = fadeforge("build", *arguments, "--out", tmp_path / "out")
    assert result.exit_code == 2
    assert all(word in result.stderr for word in words), result.stderr
    assert not list(tmp_path.iterdir())


def test_a_failed_build_leaves_no_bitstream_under_its_name(tmp_path, monkeypatch):
    def miss(chosen, progress, verify):
        raise CheckError("timing is not met")

    monkeypatch.setattr(bitstream, "make_bitstream", miss)
    (tmp_path / "fadeforge.bin").write_bytes(b"earlier")
    result = fadeforge("build", HF, "--out", tmp_path, "--no-verify")
    assert result.exit_code == 1 and "timing is not met" in result.stderr
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {
        "fadeforge.bin.old": b"earlier"
    }


def test_a_scenario_that_changes_warns_that_it_needs_a_host(tmp_path):
    scenario = tmp_path / "event.toml"
    event = '[[events]]\nat = "1 s"\nlink = "transmitter:receiver"\ngain = "-20 dB"\n'
    scenario.write_text(HF.read_text() + event)
    chosen = fit(program_of(scenario), find_board("icebreaker"))
    assert chosen.fits and "needs a host" in chosen.warnings[0]


def test_boards_lists_what_each_holds():
    listed = {board["name"]: board for board in fadeforge("boards", "--json").json["boards"]}
    assert set(listed) == {board.name for board in all_boards()}
    audio, _, lte = (held["taps"] for held in listed["icebreaker"]["holds"])
    assert audio >= 2 and lte == 0
    assert listed["ulx3s-85f"]["holds"][2]["taps"] >= 144


def test_each_board_of_a_split_network_gets_its_own_files(tmp_path, monkeypatch):
    (made := tmp_path / "made").write_bytes(b"bits")

    def pretend(chosen, progress, verify):
        figures = {"taps": chosen.program.tables.taps}
        return Mock(chosen=chosen, file=made, report=" ".join, describe=lambda: figures)

    monkeypatch.setattr(bitstream, "make_bitstream", pretend)
    arguments = "--board", "ulx3s-45f", "--boards", 2, "--no-verify", "--out", tmp_path, "--json"
    parts = fadeforge("build", LTE, *arguments).json["parts"]
    assert [part["taps"] for part in parts] == [72, 72]
    for number, part in enumerate(parts, 1):
        assert Path(part["bitstream"]) == tmp_path / f"board{number}" / "fadeforge.bit"
        assert [port.node for port in load(part["program"]).outputs] == part["receivers"]
