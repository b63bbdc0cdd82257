"""Clock offsets: an unbroken hour at 48 kS/s against the closed form, and codec2's modems.

    python benchmarks/clocks.py
    python benchmarks/clocks.py --codec2 codec2/build/src

The second needs `freedv_data_raw_tx` and `freedv_data_raw_rx`, built from drowe67/codec2 1.2.0.
"""

import argparse
import re
import subprocess
import time
from fractions import Fraction
from pathlib import Path

import numpy as np

import fadeforge as ff
from fadeforge.cli import terminal

RATE, SECONDS, BLOCK = 48_000, 3600, 48_000
TONES = np.array([-19_200, -14_881, -6_097, 623, 9_601, 19_200])  # Hz: each block is the same
CHECKED = 512  # samples of each block


def tones(instants):
    return 0.1 * np.exp(2j * np.pi * (np.outer(instants, TONES / RATE) % 1))


def an_hour(side, ppm):
    """Every sample is run, and the end of every second is compared."""
    nodes = {"a": {}, "b": {}} | {side: {"clock_offset": ppm, "clock_reserve": "7.3 s"}}
    scenario = ff.Scenario(sample_rate=RATE, nodes=nodes, links=[{"from": "a", "to": "b"}])
    emulator, sent = ff.Emulator(scenario), tones(np.arange(BLOCK)).sum(axis=1).astype(np.complex64)
    speed = (1 + Fraction(ppm) / 10**6) ** (1 if side == "a" else -1)
    errors, lateness, spent = [], [], 0.0
    for second in range(SECONDS):
        began = time.process_time()
        heard = emulator.process({"a": sent})["b"][-CHECKED:]
        spent += time.process_time() - began
        first = (emulator.time - CHECKED) * speed - emulator.latency
        if first < 100:
            continue
        each = tones(float(first % BLOCK) + float(speed) * np.arange(CHECKED))
        ideal, slope = each.sum(axis=1), each @ (2j * np.pi * TONES / RATE)
        errors.append(np.mean(np.abs(heard - ideal) ** 2) / np.mean(np.abs(ideal) ** 2))
        lateness.append((second, np.vdot(slope, ideal - heard).real / np.vdot(slope, slope).real))
    off = np.polyfit(*np.transpose(lateness), 1)[0] / RATE * 1e6
    worst, pace = 10 * np.log10(max(errors)), RATE * SECONDS / spent / 1e6
    return "tx" if side == "a" else "rx", ppm, f"{off:+.0e}", f"{worst:.1f}", f"{pace:.0f}"


def packets(folder, mode, ppm, snr, count=60, burst=3):
    """How many of `count` arrive, as audio through white noise."""
    frames = ["--framesperburst", str(burst), "--testframes"]
    send = [folder / "freedv_data_raw_tx", *frames, str(count), "--bursts", str(count // burst)]
    audio = subprocess.run([*send, mode, "/dev/zero", "-"], capture_output=True, check=True).stdout
    keys = {"clock_offset": ppm, "clock_reserve": "0.5 s", "gain": "-14 dB", "snr": snr}
    channel = ff.Channel(sample_rate=8000, snr_bandwidth=3000, **keys)
    heard = np.concatenate([channel(np.frombuffer(audio, np.int16)), channel.flush()])
    receive = [folder / "freedv_data_raw_rx", *frames, mode, "-", "/dev/null"]
    log = subprocess.run(receive, input=heard.tobytes(), capture_output=True).stderr.decode()
    found = re.search(r"Tfrms: *(\d+) +Tfers: *(\d+)", log)
    return int(found[1]) - int(found[2]) if found else 0


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--codec2", type=Path, metavar="FOLDER")
    if folder := parser.parse_args().codec2:
        offsets = 0, 1000, -1000
        rows = (
            [mode, snr, *(packets(folder, mode, ppm, snr, 30) for ppm in offsets)]
            for mode, snr in (("DATAC0", 3), ("DATAC3", 3), ("DATAC1", 8))
        )
        terminal.print_table(["of 30 packets", ">SNR, dB", *(f">{n} ppm" for n in offsets)], rows)
        return
    cases = [("a", 2000), ("a", -2000), ("b", 2000), ("b", -2000), ("a", 20)]
    headings = ["side", ">ppm", ">off by, ppm", ">worst error, dB", ">MS/s"]
    terminal.print_table(headings, (an_hour(*case) for case in cases))


if __name__ == "__main__":
    main()
