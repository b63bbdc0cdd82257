"""When `plan` takes the SDRAM, what it refuses, and the board file's table."""

import re

import numpy as np
import pytest
from support.cli import fadeforge
from support.scenarios import link_file
from support.sdram import sdram_core, sliding, two_way

import fadeforge as ff
from fadeforge.boards.assembly import assemble
from fadeforge.boards.catalogue import find_board
from fadeforge.boards.fit import fit, transport_for
from fadeforge.boards.misfit import require_fit
from fadeforge.export.sizing import delay_warning, export_size
from fadeforge.hw.loader import Loader
from fadeforge.hw.long_delays import delay_bounds
from fadeforge.model.support.errors import InputError
from fadeforge.runtime.loading import program_of

FAR_JUMP = {"at": "2 ms", "link": "b:a", "delay": "9 ms"}
ULX3S = find_board("ulx3s-85f")


def star(delays, rate=1.92e6, **keys):
    """One transmitter, and a receiver at each delay."""
    nodes = {f"n{n}": {} for n in range(len(delays))}
    keys = {"from": "hub", "model": "flat", "doppler": 10, "method": "nearest", **keys}
    links = [{"to": name, "delay": f"{d} s", **keys} for name, d in zip(nodes, delays, strict=True)]
    return program_of(ff.Scenario(sample_rate=rate, nodes={"hub": {}, **nodes}, links=links))


def refusal(program, **flags):
    with pytest.raises(InputError) as refused:
        require_fit(fit(program, ULX3S, **flags), program, None)
    return str(refused.value)


@pytest.mark.parametrize(
    ("rate", "delays", "lines"),
    [
        (1.92e6, [5e-3], 0),  # block RAM holds it
        (1.92e6, [0.25, 0.25001], 1),
        (1.92e6, [0, 0.25, 0.5], 2),
        (30.72e6, [4e-3], 1),
    ],
)
def test_the_sdram_is_taken_when_block_ram_runs_out(rate, delays, lines):
    chosen = fit(star(delays, rate), ULX3S)
    assert chosen.fits and chosen.describe()["sdram_lines"] == lines
    assert not lines or 105e6 < chosen.clock < 132.3e6
    assert ("sdram_lines" in chosen.size.to_json()) == bool(lines)


def test_the_pins_keep_up_with_all_that_the_sdram_carries():
    pins = transport_for(ULX3S, "pins", pin_width=16, pin_clock=61.44e6)
    assert fit(star([4e-3], 30.72e6), ULX3S, pins).real_time


def test_too_high_a_rate_is_refused_with_one_that_fits():
    text = refusal(star([0.1, 0.2], 20e6))
    most = float(re.search(r"The SDRAM carries 2 long delays at up to (\S+) MS/s", text)[1])
    assert fit(star([0.1, 0.2], most * 1e6), ULX3S).fits
    assert not fit(star([0.1, 0.2], most * 1.02e6), ULX3S).fits


def test_too_many_long_delays_are_refused():
    text = refusal(star([n / 4 for n in range(1, 10)], 480e3))
    assert "The SDRAM holds 8 long delays, and this needs 9" in text


@pytest.mark.parametrize("clock", [100e6, 140e6])
def test_a_clock_at_which_the_pins_do_not_work_is_refused(clock):
    text = refusal(star([0.25]), clock=clock)
    assert "SDRAM's pins work from 106 MHz to 132 MHz" in text and "Leave out --clock" in text


@pytest.mark.filterwarnings("ignore:.*rounding will show")
def test_a_self_test_that_cannot_hear_the_sdram_is_warned_of():
    assert not any("SDRAM" in text for text in fit(star([0.25]), ULX3S).warnings)
    assert any("SDRAM" in text for text in fit(star([0.25], gain="-150 dB"), ULX3S).warnings)


@pytest.mark.parametrize("ends", [(2000, 2040), (2040, 2000)])
def test_no_cue_takes_a_delay_outside_its_bounds(ends):
    program = program_of(sliding(*ends))
    frames = range(program.cues.end + 1)
    delays = np.array([program.tables_before(frame).tap_delay for frame in frames])
    shortest, longest = delay_bounds(program)
    assert np.ptp(delays, axis=0).max() >= 39
    assert (shortest <= delays).all() and (delays <= longest).all()


@pytest.mark.parametrize(
    ("scenario", "reason"),
    [
        (two_way(back=500), r"must be below that or above 1.02 ms"),
        (
            two_way(events=[FAR_JUMP]),
            "from b needs a line in the SDRAM, and the core has none left",
        ),
    ],
)
def test_a_core_refuses_delays_that_it_cannot_hold(scenario, reason):
    with pytest.raises(InputError, match=reason):
        Loader(sdram_core().size, program_of(scenario))


def test_an_export_warns_of_the_ram_that_stands_in_for_the_sdram():
    assert delay_warning(export_size(star([5e-3]), 100e6)) is None
    assert "take 64 Mbit of RAM" in delay_warning(export_size(star([1]), 100e6))


def test_only_a_core_with_lines_uses_the_sdrams_pins():
    pins = {pin for table, pin in ULX3S.signal_pins() if table == "sdram"}
    far, near = ({*assemble(fit(star([delay]), ULX3S)).pins.values()} for delay in (0.25, 0))
    assert len(pins) == 39 and far - near == pins


def test_the_ulx3s_has_its_makers_pins():
    """From ulx3s_v20.lpf."""
    table = ULX3S.sdram
    assert [table.clk, table.cke, table.cs] == ["F19", "F20", "P20"]
    assert [table.we, table.ras, table.cas] == ["T20", "R20", "T19"]
    assert " ".join(table.ba + table.dqm) == "P19 N20 U19 E20"
    assert " ".join(table.a) == "M20 M19 L20 L19 K20 K19 K18 J20 J19 H20 N19 G20 G19"
    assert " ".join(table.dq) == "J16 L18 M18 N18 P18 T18 T17 U20 E19 D20 D19 C20 E18 F18 J18 J17"
    assert not any(ULX3S.pull(pin) for pin in table.dq)


@pytest.mark.parametrize("keys", ['leds = { pins = "J16" }', 'package = "CABGA554"'])
def test_an_inherited_sdram_gives_way_to_a_files_own_pins(tmp_path, keys):
    (path := tmp_path / "mine.toml").write_text(f'like = "ulx3s-85f"\n{keys}\n')
    assert find_board(str(path)).sdram is None


def test_another_kind_of_part_is_refused(tmp_path):
    (path := tmp_path / "mine.toml").write_text('like = "ulx3s-85f"\nsdram = { ba = "P19" }\n')
    result = fadeforge(
        "plan", link_file(tmp_path, {"model": "flat", "doppler": 1}), "--board", path
    )
    assert result.exit_code == 2 and "mine.toml: sdram.ba: give 2 pins, not 1" in result.stderr
