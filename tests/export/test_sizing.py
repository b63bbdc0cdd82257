"""Each figure that a refused export offers is then given to it."""

import re

import pytest
from support.benches import TWO_NODES, scenario
from support.cli import fadeforge

import fadeforge as ff
from fadeforge.export.sizing import export_size
from fadeforge.model.support.units import FREQUENCY, TIME, parse_quantity
from fadeforge.runtime.loading import program_of


def offered(pattern, kind, *arguments):
    with pytest.raises(ff.InputError) as refusal:
        export_size(*arguments)
    return [parse_quantity(text, kind) for text in re.search(pattern, str(refusal.value)).groups()]


@pytest.mark.parametrize(
    ("doppler", "clock", "max_taps"),
    [("70Hz", 1e6, None), ("15kHz", 4e6, None), ("15kHz", 1e6, None), ("3kHz", 20e6, 500)],
)
def test_the_clock(doppler, clock, max_taps):
    program = program_of(scenario().overridden([f"links.0.doppler={doppler}"]))
    (faster,) = offered(r"Use a clock of (.*?Hz)", FREQUENCY, program, clock, max_taps)
    assert export_size(program, faster, max_taps).fold <= faster / program.sample_rate * 1.000001


@pytest.mark.parametrize("method", ["nearest", "exact"])
def test_both_ends_of_the_range_of_delays(method):
    program = program_of(scenario().overridden([f"links.0.method={method}", "links.0.delay=7us"]))
    for delay in offered(r"from (.*), which.* to (.*)\.", TIME, program, 100e6, None, 0.0):
        size = export_size(program, 100e6, None, delay)
        assert size.max_delay >= max(program.max_delay, delay * program.sample_rate)


def test_the_settings_for_fewer_taps(tmp_path, monkeypatch):
    monkeypatch.setattr("fadeforge.export.package.module_verilog", lambda *_: "")
    (source := tmp_path / "two.toml").write_text(TWO_NODES)
    arguments = "export", source, "--out", tmp_path / "ip", "--max-taps", 3, "--json"
    remedy = re.search(r'links method = "optimal", and (--set \S+)\.', fadeforge(*arguments).stderr)
    source.write_text(TWO_NODES.replace('"nearest"', '"optimal"'))
    assert fadeforge(*arguments, *remedy[1].split()).json["taps"] <= 3
