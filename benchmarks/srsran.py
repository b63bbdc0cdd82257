"""The real srsRAN 4G through `serve`, and through a floating-point channel of separate code.

    python benchmarks/srsran.py PATH/TO/srsRAN_4G

`pdsch_enodeb` sends 6 resource blocks at MCS 9 through EVA at 70 Hz, and `pdsch_ue` counts its
block errors. They are built from the checkout first: peers/srsran_examples.py says what that needs.
Both channels are measured alike, from the samples on the sockets on either side: the SNR is the
power sent over the noise heard in silence, and the gain is what is heard above that noise.
Errors come in bursts, so the standard errors are from the spread over independent runs.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import threading
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import zmq
from peers import srsran_examples
from scipy import stats
from timing import verdict

RATE, DOPPLER, SNRS = 1.92e6, 70.0, (8, 14)  # dB, with the noise counted over the whole rate
LEVEL = -20.5  # dBFS: the mean power of pdsch_enodeb
SILENCE = 19_200  # samples ahead of its own, in which the noise is measured
PATIENCE = 300  # seconds for one run
# TS 36.104, table B.2-3.
EVA_DELAYS = 1e-9 * np.array([0, 30, 150, 310, 370, 710, 1090, 1730, 2510])
EVA_DB = np.array([0, -1.5, -1.4, -3.6, -0.6, -9.1, -7.0, -12.0, -16.9])
SINUSOIDS, HALF_FILTER, GAIN_STEP = 64, 12, 128

SCENARIO = f"""
format = 1
sample_rate = {RATE}
snr_bandwidth = {RATE}
nodes.base.level = {LEVEL}
nodes.ue = {{}}
links = [{{ from = "base", to = "ue", model = "eva", doppler = {DOPPLER} }}]
"""


class FloatChannel:
    """Sums of sinusoids, and windowed sincs. It shares no code with ours."""

    def __init__(self, seed, snr_db):
        self._random = random = np.random.default_rng(seed)
        powers = 10 ** (EVA_DB / 10) / np.sum(10 ** (EVA_DB / 10))
        shape = (len(powers), SINUSOIDS)
        angles = np.pi * (np.arange(SINUSOIDS) + random.random(shape)) / SINUSOIDS
        self._speeds = 2 * np.pi * DOPPLER / RATE * np.cos(angles)
        self._weights = np.sqrt(powers / SINUSOIDS)[:, None] * np.exp(
            2j * np.pi * random.random(shape)
        )
        lags = np.arange(-HALF_FILTER, HALF_FILTER + 6) - EVA_DELAYS[:, None] * RATE
        self._filters = np.sinc(lags) * np.cos(np.pi / 2 * np.clip(lags / HALF_FILTER, -1, 1)) ** 2
        self._past = np.zeros(lags.shape[1] - 1, complex)
        self._sigma, self._time = np.sqrt(10 ** ((LEVEL - snr_db) / 10) / 2), 0

    def __call__(self, samples):
        times = self._time + np.arange(len(samples))
        knots = np.arange(self._time, times[-1] + GAIN_STEP + 1, GAIN_STEP)
        gains = (self._weights[..., None] * np.exp(1j * self._speeds[..., None] * knots)).sum(1)
        line = np.concatenate([self._past, samples])
        faded = sum(
            np.interp(times, knots, gain) * np.convolve(line, taps, "valid")
            for gain, taps in zip(gains, self._filters, strict=True)
        )
        self._past, self._time = line[len(samples) :], self._time + len(samples)
        noise = self._sigma * self._random.standard_normal(2 * len(samples)).view(complex)
        return (faded + noise).astype(np.complex64)


def power(samples):
    """In dB."""
    return 10 * np.log10(np.mean(np.abs(samples) ** 2, dtype=float))


@contextmanager
def running(*command, **options):
    """srsRAN's programs need their input kept open."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([*map(str, command)], text=True, **pipes | options) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def through_serve(tx, rx, seed, snr_db):
    keys = {"seed": seed, "nodes.base.tx": tx, "nodes.ue.rx": rx, "nodes.ue.snr": snr_db}
    settings = [f"--set={key}={value}" for key, value in keys.items()]
    with tempfile.NamedTemporaryFile("w", suffix=".toml") as file:
        print(SCENARIO, file=file, flush=True)
        with running(sys.executable, "-m", "fadeforge", "serve", file.name, *settings):
            yield


def through_floats(tx, rx, seed, snr_db):
    return relayed(tx, rx, FloatChannel(seed, snr_db))


@contextmanager
def relayed(tx, rx, change):
    """Answers each request at `rx` with what `change` makes of a message from `tx`."""
    stopped = threading.Event()

    def has_message(socket):
        while not (stopped.is_set() or socket.poll(100)):
            pass
        return not stopped.is_set()

    def relay():
        with zmq.Context() as context:
            asking, answering = context.socket(zmq.REQ), context.socket(zmq.REP)
            asking.connect(tx)
            answering.bind(rx)
            while has_message(answering):
                asking.send(answering.recv())
                if has_message(asking):
                    answering.send(change(np.frombuffer(asking.recv(), np.complex64)))
            context.destroy(linger=0)

    thread = threading.Thread(target=relay)
    thread.start()
    try:
        yield
    finally:
        stopped.set()
        thread.join()


def one_run(built, through, seed, snr_db, subframes):
    """srsRAN's own last counts and its mean estimate of the SNR, and the powers on the sockets."""
    environment = os.environ | {"HOME": str(built)}  # FFTW keeps its plans there
    sent, heard = [], []

    def send(samples):
        """The first subframe of pdsch_enodeb is not finite, and silence takes its place."""
        sent.append(samples if sent else np.zeros(SILENCE, np.complex64))
        return sent[-1]

    def hear(samples):
        heard.append(samples)
        return samples

    with tempfile.TemporaryDirectory() as folder:
        tx, into, out_of, rx = (f"ipc://{folder}/{n}" for n in range(4))
        radio = "-I", "zmq", "-g", 1, "-a"
        base = *radio, f"tx_port={tx},id=enb,base_srate={RATE}", "-p", 6, "-m", 9, "-c", 1
        ue = *radio, f"rx_port={rx},id=ue,base_srate={RATE}", "-f", 2.4e9, "-r", 1234
        with (
            relayed(tx, into, send),
            through(into, out_of, seed, snr_db),
            relayed(out_of, rx, hear),
            running(built / "pdsch_enodeb", *base, env=environment, stdout=subprocess.DEVNULL),
            running(
                "stdbuf", "-oL", built / "pdsch_ue", *ue, "-n", subframes, env=environment
            ) as p,
        ):
            watchdog = threading.Timer(PATIENCE, p.kill)
            watchdog.start()
            said = p.stdout.read()
            watchdog.cancel()

    def printed(name):
        return [float(number) for number in re.findall(rf"{name}: +([-+\d.]+)", said)]

    if len(printed("PDSCH-BLER")) < subframes // 20:
        return None  # it never found the cell, or lost it
    level, noise = power(np.concatenate(sent[1:])), power(np.concatenate(heard)[:SILENCE])
    faded = 10 ** (power(np.concatenate(heard)[SILENCE:]) / 10) - 10 ** (noise / 10)
    return {
        "level": level,
        "snr": level - noise,
        "gain": 10 * np.log10(faded) - level,
        "bler": printed("PDSCH-BLER")[-1],
        "missed": printed("PDCCH-Miss")[-1],
        "its snr": np.mean(printed("SNR")[10:]),
    }


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("checkout", type=Path, help="of srsRAN 4G, such as release_23_11")
    parser.add_argument("--build", type=Path, default=Path("build/srsran"), help="kept for reuse")
    parser.add_argument("--runs", type=int, default=6, help="for each channel and SNR")
    parser.add_argument("--subframes", type=int, default=3000, help="of each run: under 10,000")
    arguments = parser.parse_args()
    if not (arguments.checkout / "lib/examples/pdsch_ue.c").is_file():
        parser.error(f"{arguments.checkout} is no checkout of srsRAN 4G")
    srsran_examples.build(arguments.checkout, built := arguments.build.resolve())

    print(
        "SNR, dB  channel  runs  level, dBFS  gain, dB  measured SNR  srsRAN's SNR  PDCCH missed"
        "  BLER, %"
    )
    agreed = True
    for snr_db in SNRS:
        blers, heard_snrs = [], []
        for name, through in (("serve", through_serve), ("floats", through_floats)):
            seeds = range(100 * snr_db, 100 * snr_db + arguments.runs)
            runs = [one_run(built, through, seed, snr_db, arguments.subframes) for seed in seeds]
            runs = [run for run in runs if run]
            if len(runs) < 2:
                sys.exit(f"pdsch_ue did not keep the cell through {name}.")
            mean = {key: np.mean([run[key] for run in runs]) for key in runs[0]}
            blers.append([run["bler"] for run in runs])
            heard_snrs.append([run["snr"] + run["gain"] for run in runs])
            print(
                f"{snr_db:7}  {name:7}{len(runs):6}{mean['level']:13.1f}{mean['gain']:10.2f}"
                f"{mean['snr']:14.2f}{mean['its snr']:14.1f}{mean['missed']:13.1f}%"
                f"  {mean['bler']:.1f} +- {stats.sem(blers[-1]):.1f}",
                flush=True,
            )
        agreed &= all(stats.ttest_ind(*pair).pvalue > 0.01 for pair in (heard_snrs, blers))
    print(f"The SNRs heard and the block errors agree, by Student's t at 1%: {verdict(agreed)}")
    sys.exit(int(not agreed))


if __name__ == "__main__":
    main()
