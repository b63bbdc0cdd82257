"""The processor time that each impairment adds to a sample of one port, in the twin.

python benchmarks/impairments.py
"""

import time

import numpy as np

import fadeforge as ff
from fadeforge.model.compiler.compile import compile_scenario
from fadeforge.model.twin import Twin

STAGES = {
    "adc_bits": 10,
    "iq_imbalance": {"gain": "0.5 dB", "phase": "3 deg"},
    "phase_noise": [["1 kHz", "-80 dBc/Hz"], ["100 kHz", "-100 dBc/Hz"]],
    "amplifier": {"backoff": "6 dB"},
}
SAMPLES = np.random.default_rng(0).integers(-5000, 5000, (1 << 21, 1, 2), dtype=np.int16)


def nanoseconds(impairments: dict) -> float:
    nodes = {"tx": {}, "rx": {"rx_impairments": impairments}}
    scenario = ff.Scenario(sample_rate=30.72e6, nodes=nodes, links=[{"from": "tx", "to": "rx"}])
    twin, times = Twin(compile_scenario(scenario)), []
    for _ in range(5):
        began = time.process_time()
        twin.process(SAMPLES)
        times.append(time.process_time() - began)
    return min(times) / len(SAMPLES) * 1e9


if __name__ == "__main__":
    plain = nanoseconds({})
    for key, value in STAGES.items():
        print(f"{key:13} {nanoseconds({key: value}) - plain:5.1f} ns")
