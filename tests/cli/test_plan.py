"""`fadeforge plan`, as a user runs it."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
from support.cli import fadeforge

MESH = Path(__file__).parents[2] / "benchmarks" / "scenarios" / "mesh.toml"
STREET = """
sample_rate = "1.92 MS/s"
carrier = "900 MHz"

[nodes.base]
position = [0, 0, 30]
power = "40 dBm"
[nodes.phone]
position = [1000, 0, 1.5]
noise_figure = "7 dB"
[nodes."[bold]"]

[[links]]
from = "base"
to = "phone"
model = "etu"
doppler = "70 Hz"
path_loss = "hata"

[[links]]
from = "[bold]"
to = "phone"
role = "interference"
model = "exponential"
delay_spread = "1.3 us"
doppler = "20 Hz"
gain = "-100 dB"
method = "equal-power"

[[events]]
at = "10 ms"
link = "base:phone"
gain = "-30 dB"
"""


@pytest.fixture
def street(tmp_path):
    (tmp_path / "street.toml").write_text(STREET)
    return tmp_path / "street.toml"


def test_json_has_the_documented_keys(street):
    plan = fadeforge("plan", street, "--json").json
    assert plan["taps"] == sum(len(link["taps"]) for link in plan["links"])
    assert plan["latency"] > 0 and "real_time" not in plan
    for link in plan["links"]:
        assert {"from", "to", "method", "gain_db", "doppler", "rms_delay_spread"} <= link.keys()
        assert {"delay", "power", "k_factor"} <= link["paths"][0].keys()
        assert {"delay_samples", "power", "k_factor"} <= link["taps"][0].keys()
        certificate = link["certificate"]
        assert 0 <= certificate["error_db"] <= plan["error_db"]
        assert certificate["unfitted_error_db"] >= 0
        for metric in certificate["metrics"]:
            assert isinstance(metric["error_db"], float) and metric["uncertainty_db"] >= 0
            assert isinstance(metric["fitted"], bool) and metric["name"]
    (phone,) = plan["receivers"]
    assert phone["certificate"]["error_db"] == plan["links"][1]["certificate"]["error_db"]


def test_the_table_shows_what_the_json_holds(street):
    plan, text = fadeforge("plan", street, "--json").json, fadeforge("plan", street).stdout
    certificate = plan["links"][1]["certificate"]
    assert re.search(
        rf"\[bold\]:phone +equal-power +14 -> 4 +{certificate['error_db']:.2f} \+/- .*"
        rf"{certificate['unfitted_error_db']:.2f}",
        text,
    )
    (phone,) = plan["receivers"]
    assert re.search(rf"phone .* {phone['noise_dbfs']:.1f} .* {phone['headroom_db']:.1f}", text)
    assert re.search(
        rf"base:phone +signal +40.0 +0.0 +{plan['links'][0]['path_loss_db']:.1f}", text
    )
    assert re.search(r"10 ms +10.13\d* ms +19,456 .*base:phone +gain -30 dB", text)
    assert "intermediate" in text


def test_link_prints_a_whole_certificate(street):
    text = fadeforge("plan", street, "--link", "base:phone").stdout
    assert re.search(r"ber_1e-4 .* yes", text) and re.search(r"fade_rate .* no", text)
    unknown = fadeforge("plan", street, "--link", "base:fone")
    assert unknown.exit_code == 2 and "base:phone" in unknown.stderr and not unknown.stdout


def test_a_board_shows_its_use_and_real_time(street):
    board = ("plan", street, "--board", "ulx3s-85f")
    assert fadeforge(*board, "--json").json["real_time"] is True
    serial = fadeforge(*board, "--transport", "serial")
    assert serial.exit_code == 0 and "serial transport carries" in serial.stderr
    assert re.search(r"multipliers +\d+ +156", serial.stdout)
    assert "Real time: no; serial carries" in serial.stdout
    assert fadeforge("plan", street, "--transport", "serial").exit_code == 2


def test_what_does_not_fit_is_refused_with_what_optimal_would_cost(tmp_path):
    (tmp_path / "wide.toml").write_text(
        'sample_rate = "30.72 MS/s"\nboard = "ulx3s-45f"\nnodes = { a = {}, b = {} }\n[[links]]\n'
        'from = "a"\nto = "b"\nrole = "interference"\nmodel = "exponential"\n'
        'delay_spread = "1.2 us"\ndoppler = 10\n'
    )
    refused = fadeforge("plan", tmp_path / "wide.toml", "--json")
    assert refused.exit_code == 2 and not refused.stdout
    advice = re.search(r"would fit in (\d+) taps?, with a worst error of (\S+) dB", refused.stderr)
    taken = fadeforge("plan", tmp_path / "wide.toml", "--json", "--set", "method=optimal").json
    assert advice.groups() == (str(taken["taps"]), f"{taken['error_db']:.2f}")


def test_a_25_node_mesh_fits_two_screens(tmp_path):
    (tmp_path / "mesh.toml").write_text(MESH.read_text().replace('board = "ulx3s-85f"', ""))
    text = fadeforge("plan", tmp_path / "mesh.toml").stdout
    lines = text.splitlines()
    assert lines[0].startswith("600 links: 1,800 -> 1,800 taps")
    assert len(lines) < 80 and max(map(len, lines)) <= 100


@pytest.mark.parametrize("name", ["plan", "build"])
def test_the_help_loads_nothing_heavy(name):
    code = f"""if True:
        import sys
        from fadeforge.cli import cli
        cli(["{name}", "--help"], standalone_mode=False)
        assert not {{"numpy", "pydantic"}} & set(sys.modules)
    """
    subprocess.run([sys.executable, "-c", code], check=True)
