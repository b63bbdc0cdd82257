"""Arrays, impairments and clock offsets: right ones pass, and a wrong one fails its own check."""

import pytest
from support.soundings import not_passed, one_link, with_verdict

import fadeforge as ff
from fadeforge.runtime.loading import program_of

MASK = [["2 kHz", "-70 dBc/Hz"], ["100 kHz", "-100 dBc/Hz"]]
TABLE = [["-20 dB", "0 dB", "0 deg"], ["-5 dB", "14 dB", "3 deg"], ["0 dB", "16 dB", "9 deg"]]
TX = {
    "amplifier": {"model": "saleh", "backoff": "8 dB"},
    "iq_imbalance": {"gain": "0.5 dB", "phase": "3 deg"},
}
RX = {"phase_noise": MASK, "dc_offset": "-40 dBFS", "adc_bits": 10, "clipping": "-3 dBFS"}


def radios(tx=None, rx=None, clocks=(20, -1000)):
    return one_link(
        tx={"tx_impairments": TX | (tx or {}), "clock_offset": clocks[0]},
        rx={"rx_impairments": RX | (rx or {}), "clock_offset": clocks[1], "noise": "-40 dBFS"},
        frequency_shift="3 kHz",
    )


def test_right_radios_pass_and_are_drawn(tmp_path):
    sounding = ff.sound(radios(rx={"amplifier": {"table": TABLE, "backoff": "5 dB"}}))
    assert not_passed(sounding) == []
    found = {(check["name"], check["subject"]): check for check in sounding.checks}
    assert found["image_rejection", "tx (tx)"]["measured"] == pytest.approx(-28.2, abs=0.05)
    assert found["clock_offset", "rx (rx)"]["measured"] == pytest.approx(-1000, abs=0.01)
    assert {("noise_power", "rx"), ("am_pm", "rx (rx)"), ("quantization", "rx (rx)")} < found.keys()
    sounding.save(tmp_path / "radios.html")
    page = (tmp_path / "radios.html").read_text()
    assert "Radio rx (rx)" in page
    assert "dBc/Hz" in page


def test_each_wrong_figure_fails_its_own_check():
    wrong = radios(
        tx={
            "amplifier": {"model": "saleh", "backoff": "7.5 dB"},
            "iq_imbalance": {"gain": "0.5 dB", "phase": "3.2 deg"},
            "adc_bits": 15,  # which the scenario does not have at all
        },
        rx={"phase_noise": [MASK[0], ["100 kHz", "-98 dBc/Hz"]], "dc_offset": "-40.3 dBFS"},
        clocks=(20.2, -1000),
    )
    sounding = ff.sound(radios(), program=program_of(wrong))
    sent = "compression", "am_pm", "image_rejection", "quantization"
    assert with_verdict(sounding.checks, "fail") == {
        *((name, "tx (tx)") for name in (*sent, "clock_offset", "resampling_error")),
        *((name, "rx (rx)") for name in ("phase_noise", "dc_offset")),
    }


def test_opposite_carriers_are_still_reciprocal():
    keys = {"model": "flat", "doppler": "70 Hz", "reciprocal": True}
    scenario = one_link({"carrier": "2.4 GHz"}, tx={"clock_offset": "2 ppm"}, **keys)
    sounding = ff.sound(scenario, trains=32)
    assert with_verdict(sounding.checks, "fail") == set()
    assert ("reciprocity", "rx:tx") in with_verdict(sounding.checks, "pass")
    shifts = [check["measured"] for check in sounding.checks if check["name"] == "frequency_shift"]
    assert shifts == pytest.approx([4800, -4800], abs=10)


@pytest.mark.parametrize(
    "keys",
    [
        {"model": "cdl-d", "delay_spread": "100 ns", "doppler": "100 Hz", "method": "nearest"},
        {"model": "tgn-b", "doppler": "100 Hz", "direction": "uplink", "line_of_sight": True},
    ],
)
def test_spatial_correlation_follows_the_geometry(keys):
    def scenario(spacing):
        panel = {"columns": 2, "polarization": "cross", "pattern": "38.901", "spacing": spacing}
        turned = {"bearing": "200 deg" if "direction" in keys else "20 deg", "downtilt": "12 deg"}
        tx = {"array": panel, "orientation": turned | {"slant": "15 deg"}}
        return one_link(tx=tx, rx={"array": {"rows": 2}}, **keys)

    def spatial(sounding):
        own = (check for check in sounding.checks if check["name"] == "spatial_correlation")
        return {check["note"].partition(";")[0]: check["verdict"] for check in own}

    trains = 192 if "tgn" in keys["model"] else 64
    sounding = ff.sound(scenario(0.5), trains=trains)
    assert with_verdict(sounding.checks, "fail") == set()
    assert spatial(sounding) == {"of tx": "pass", "of rx": "pass"}
    wider = ff.sound(scenario(0.5), program=program_of(scenario(0.7)), trains=trains)
    assert spatial(wider)["of tx"] == "fail"
