"""What the speed benchmarks share: a test signal, a scenario and a way to time the twin."""

import time

import numpy as np

import fadeforge as ff

SAMPLE_RATE, DOPPLER = 30.72e6, 100.0
BLOCK = 1 << 18
# A slot of 5G NR in 20 MHz.
DELAY_SPREAD, SPACING = 300e-9, 30e3
SYMBOLS, CARRIERS = 1096 * np.arange(14), SPACING * (np.arange(612) - 306)


def signal(samples, seed=0):
    """Gaussian, as OFDM is, at -20 dBFS."""
    parts = np.random.default_rng(seed).standard_normal(2 * samples, np.float32)
    return parts.view(np.complex64) * np.float32(0.1 / np.sqrt(2))


def one_link(method, receiver=None, doppler=DOPPLER):
    link = {"from": "tx", "to": "rx", "model": "tdlc300", "doppler": doppler, "method": method}
    nodes = {"tx": {}, "rx": receiver or {}}
    return ff.Scenario(format=1, sample_rate=SAMPLE_RATE, nodes=nodes, links=[link])


def grid_channel(model, threads=1):
    """From four antennas to two."""
    keys = {"sample_rate": SAMPLE_RATE, "delay_spread": DELAY_SPREAD, "doppler": DOPPLER}
    if model.startswith("cdl"):
        keys |= {"tx_array": {"columns": 4}, "rx_array": {"columns": 2}}
    else:
        keys |= {"tx_antennas": 4, "rx_antennas": 2}
    return ff.Channel(model, threads=threads, **keys)


def burst_channel(threads=1):
    return ff.Channel("eva", sample_rate=7.68e6, doppler=70, snr=20, level=-20, threads=threads)


def shortest_times(trials, seconds, clock=time.process_time):
    """The least time that each function took. They take turns, so all meet the same load."""
    best, stop = dict.fromkeys(trials, np.inf), time.monotonic() + seconds
    for trial in trials.values():
        trial()
    while time.monotonic() < stop or np.inf in best.values():
        for name, trial in trials.items():
            began = clock()
            trial()
            best[name] = min(best[name], clock() - began)
    return best


def streaming(emulator, inputs, block=BLOCK):
    """A trial that passes the whole of the inputs through the emulator, a block at a time."""
    length = len(next(iter(inputs.values())))

    def trial():
        for first in range(0, length, block):
            emulator.process({node: x[first : first + block] for node, x in inputs.items()})

    return trial


def verdict(met):
    return "met" if met else "MISSED"
