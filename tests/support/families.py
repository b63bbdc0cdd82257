"""Links of the channel library: as profiles, as Programs, and as measured through the twin."""

import numpy as np

from fadeforge.model.channels.registry import all_models, find_model
from fadeforge.model.compiler.compile import compile_scenario
from fadeforge.model.describe.examples import example_document
from fadeforge.model.network.resolve import resolve
from fadeforge.model.scenario import Scenario

_TOP_LEVEL = ("sample_rate", "bandwidth", "carrier", "seed")

# The family's model, and keys that make it small and quick to change. Others take their first.
_SMALL = {
    "3GPP LTE": ("epa", {"sample_rate": "3.84 MS/s", "doppler": 2000}),
    "3GPP NR": ("tdld30", {"sample_rate": "3.84 MS/s", "doppler": 2000}),
    "3GPP NTN": ("ntn-tdl-c", {"doppler": 2000, "frequency_shift": "20 kHz"}),
    "Aeronautical": ("air-ground-near", {"carrier": "100 MHz"}),
    "COST 207": ("cost207-tu6", {"doppler": 2000}),
    "Derived": ("cross-polarization", {}),
    "Diffuse multipath": ("exponential", {"delay_spread": "100 ns", "doppler": 2000}),
    "Discrete paths": ("rice", {"doppler": 2000}),
    "GSM": ("gsm-ra4", {"doppler": 500}),
    "IEEE 802.11": ("tgn-b", {"doppler": 2000}),
    "ITU-R M.1225": ("itu-ped-a", {"doppler": 2000}),
    "JTC indoor": ("jtc-office-b", {"doppler": 2000}),
    "JTC outdoor": ("jtc-residential-low-a", {"doppler": 2000}),
    "Mixed discrete and scatter": ("microcell-direct", {"sample_rate": "1 MS/s", "doppler": 500}),
    "PCS and 3G": ("pcs-pedestrian", {"sample_rate": "2 MS/s"}),
    "Transfer function": ("tilt", {}),
    "Watterson HF": ("hf-flutter", {}),
    "Wideband HF": ("wbhf-short", {}),
}


def scenario_of(model, antennas=(1, 1), **keys):
    """One link from "tx" to "rx". `antennas` is (receive, transmit)."""
    top = {key: keys.pop(key) for key in _TOP_LEVEL if key in keys}
    return Scenario(
        **{"sample_rate": 1e6, **top},
        nodes={"tx": {"antennas": antennas[1]}, "rx": {"antennas": antennas[0]}},
        links=[{"from": "tx", "to": "rx", **({"model": str(model)} if model else {}), **keys}],
    )


def profile_of(model, **keys):
    return resolve(scenario_of(model, **keys)).links[0].profile


def family_scenarios():
    """One small scenario of each family, by the family's name."""
    scenarios = {}
    for first in all_models():
        if first.family not in scenarios:
            name, keys = _SMALL.get(first.family, (first.name, {}))
            document = example_document(find_model(name))
            for key, value in keys.items():
                (document if key in _TOP_LEVEL else document["links"][0])[key] = value
            scenarios[first.family] = Scenario.from_document(document)
    return scenarios


def measured_response(scenario, frequencies, spacing=256, pulses=1, height=16384):
    """H[pulse, rx, tx, frequency] from the twin's output for a pulse every `spacing` samples.

    The latency is taken out.
    """
    from fadeforge.model.twin import Twin

    program = compile_scenario(scenario)
    assert program.max_delay < spacing
    seconds = (np.arange(spacing) - program.latency) / program.sample_rate
    transform = np.exp(-2j * np.pi * seconds[:, None] * frequencies) / height
    columns = []
    for port in range(len(program.inputs)):
        sent = np.zeros((pulses * spacing, len(program.inputs), 2), np.int16)
        sent[::spacing, port, 0] = height
        with Twin(program) as twin:
            received = twin.process(sent)
            assert not twin.clipped.any()
        reach = program.max_delay + 1
        echoes = received.reshape(pulses, spacing, -1, 2)[:, :reach] @ np.array([1, 1j])
        columns.append(echoes.transpose(0, 2, 1) @ transform[:reach])
    return np.stack(columns, axis=2)


def error_db(measured, true):
    return 10 * np.log10(np.sum(np.abs(measured - true) ** 2) / np.sum(np.abs(true) ** 2) + 1e-30)
