"""The twin beside IT++, GNU Radio and Sionna: TDLC300 at 30.72 MS/s and 100 Hz, on one core.

    python benchmarks/speed.py [--sionna-python VENV/bin/python]

It needs g++ and Debian's libitpp-dev and gnuradio. Sionna (`pip install sionna-no-rt`) brings
PyTorch, so it is best kept in an environment of its own. A peer that is missing is named.
Each figure is the best of many trials, in CPU time.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from llvmlite import binding as llvm
from timing import DOPPLER, SAMPLE_RATE, one_link, shortest_times, signal, streaming, verdict

import fadeforge as ff
from fadeforge.cli import terminal
from fadeforge.model.compiler.plan import make_plan

PEERS = Path(__file__).parent / "peers"
SAMPLES = 1 << 22  # 32 MB, so the input comes from memory and not from a cache
ROUNDS = 3
# An instruction set: the feature that shows it, and the processor to compile for.
TARGETS = {"AVX-512": ("avx512bw", None), "AVX2": ("avx2", "+avx2"), "SSE2": ("sse2", "+sse2")}
LEAST_OVER_ITPP = {"AVX-512": 50, "AVX2": 30}
LEAST_OVER_ITPP_WITH_NOISE = 40
LEAST_OVER_OTHERS = 100


def time_twin(seconds):
    """Samples a second, in this process."""
    inputs, draws = {"tx": signal(SAMPLES)}, np.random.default_rng(0)
    scenarios = {
        "nearest": one_link("nearest"),
        "exact": one_link("exact"),
        "noisy": one_link("nearest", {"noise": "-40 dBFS"}),
    }
    trials = {name: streaming(ff.Emulator(keys), inputs) for name, keys in scenarios.items()}
    drawn = np.empty(1 << 14)
    trials["numpy"] = lambda: [draws.standard_normal(out=drawn) for _ in range(SAMPLES >> 14)]
    return {name: SAMPLES / best for name, best in shortest_times(trials, seconds).items()}


def twin_settings():
    features = llvm.get_host_cpu_features()
    settings = {
        name: {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": chosen} if chosen else {}
        for name, (feature, chosen) in TARGETS.items()
        if features.get(feature)
    }
    return settings or {llvm.get_host_cpu_name(): {}}


def output_of(command, settings=None):
    """What a command prints, as JSON, or None with a warning if it fails."""
    environment = os.environ | {"OMP_NUM_THREADS": "1"} | (settings or {})
    try:
        done = subprocess.run(list(map(str, command)), capture_output=True, env=environment)
    except OSError as error:
        terminal.warn(f"{command[0]}: {error.strerror}")
        return None
    if done.returncode:
        terminal.warn(f"{command[0]} failed: {done.stderr.decode().strip().splitlines()[-1:]}")
        return None
    return json.loads(done.stdout or "{}")


def measure(arguments, folder):
    paths = make_plan(one_link("exact")).describe()["links"][0]["paths"]
    channel = [arguments.seconds, SAMPLE_RATE, DOPPLER]
    channel += [path[key] for path in paths for key in ("delay", "power")]
    itpp = folder / "itpp_fader"
    output_of(["g++", "-O3", "-march=native", PEERS / "itpp_fader.cpp", "-litpp", "-o", itpp])
    commands = {
        "IT++": [itpp],
        "GNU Radio": [arguments.gnuradio_python, PEERS / "gnuradio_fader.py"],
        "Sionna": [arguments.sionna_python, PEERS / "sionna_fader.py"],
    }
    peers, twins = {}, {}
    for _ in range(ROUNDS):
        for name, command in list(commands.items()):
            if rate := output_of(command + channel):
                peers[name] = max(rate, peers.get(name, 0))
            else:
                del commands[name]
        for target, settings in twin_settings().items():
            command = [sys.executable, __file__, "--twin-only", "--seconds", arguments.seconds]
            best = twins.setdefault(target, {})
            for case, rate in output_of(command, settings).items():
                best[case] = max(rate, best.get(case, 0))
    return peers, twins


def report(peers, twins):
    rates = [[name, f"{rate / 1e6:.3g}"] for name, rate in peers.items()]
    rates += [[name, "not run"] for name in ("IT++", "GNU Radio", "Sionna") if name not in peers]
    ratios = []
    for target, twin in twins.items():
        for case, label in (("nearest", "nearest"), ("noisy", "nearest + noise"), ("exact",) * 2):
            rates.append([f"twin, {label}, {target}", f"{twin[case] / 1e6:.3g}"])
        for peer, rate in peers.items():
            case = "nearest" if peer == "IT++" else "exact"
            least = LEAST_OVER_ITPP.get(target) if peer == "IT++" else LEAST_OVER_OTHERS
            ratio = twin[case] / rate
            goal = f"{least}: {verdict(ratio >= least)}" if least and target != "SSE2" else ""
            ratios.append([target, f"{case} / {peer}", f"{ratio:.0f}", goal])
        if "IT++" in peers:
            ratio, least = twin["noisy"] / peers["IT++"], LEAST_OVER_ITPP_WITH_NOISE
            goal = f"{least}: {verdict(ratio >= least)}" if target != "SSE2" else ""
            ratios.append([target, "nearest + noise / IT++", f"{ratio:.0f}", goal])
        # NumPy draws one real number for each of the twin's complex samples.
        ratio = (1 / twin["numpy"]) / (1 / twin["noisy"] - 1 / twin["nearest"])
        goal = f"1: {verdict(ratio > 1)}" if target != "SSE2" else ""
        ratios.append([target, "noise / standard_normal", f"{ratio:.1f}", goal])
    terminal.print_table(["Channel", ">MS/s"], rates, title=llvm.get_host_cpu_name())
    terminal.print_table(["Instructions", "Speed of", ">Times", "At least"], ratios)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--gnuradio-python", default="/usr/bin/python3")
    parser.add_argument("--sionna-python", default=sys.executable)
    parser.add_argument("--seconds", type=float, default=1.5, help="for each contender's round")
    parser.add_argument("--twin-only", action="store_true", help="print the twin's rates as JSON")
    arguments = parser.parse_args()
    if arguments.twin_only:
        print(json.dumps(time_twin(arguments.seconds)))
        return
    with tempfile.TemporaryDirectory() as folder:
        report(*measure(arguments, Path(folder)))


if __name__ == "__main__":
    main()
