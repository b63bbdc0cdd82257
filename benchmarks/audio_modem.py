"""Count a real modem's packets through a virtual iCEBreaker's I2S pins, and through `apply`.

    python benchmarks/audio_modem.py

The modem is codec2's DATAC0, from its shared library (Debian's libcodec2-1.0). Both directions of
examples/audio.toml carry bursts at once, at 0 dB SNR in 3 kHz. The gateware runs under Verilator,
and must give its model's words exactly. That model then carries many more packets than there is
time to simulate. Exit status 1 if either count is over three standard errors from `apply`'s.
"""

import argparse
import ctypes
import ctypes.util
import math
import subprocess
import sys
import tempfile
import time
from fractions import Fraction
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.io import wavfile
from scipy.signal import resample_poly

from fadeforge.boards.catalogue import find_board
from fadeforge.boards.needs import Fit
from fadeforge.hw.transports.i2s.frames import frame_bits, frame_words
from fadeforge.hw.transports.i2s.model import AudioModel
from fadeforge.hw.transports.i2s.path import WORD_BITS
from fadeforge.model.program.formats import FULL_SCALE, Integers
from fadeforge.model.twin import Twin
from fadeforge.runtime.loading import load, program_and_plan
from fadeforge.runtime.true_rate import fit_at_true_rate
from fadeforge.sim.virtual_board import VirtualBoard

EXAMPLE = Path(__file__).parents[1] / "examples" / "audio.toml"
MODEM_RATE, DATAC0, PAYLOAD_BYTES = 8000, 14, 14
GAP = 0.1  # seconds after each burst
LEVEL_DB, SNR_DB = -15, 0  # the level is the example's
RAIL = 1 << WORD_BITS - 1

Audio = NDArray[np.float64]  # at MODEM_RATE, with a full scale of 1


class Datac0:
    """Each burst is a preamble, one numbered packet with its CRC, and a postamble."""

    def __init__(self) -> None:
        if not (name := ctypes.util.find_library("codec2")):
            sys.exit("This needs codec2's library: apt install libcodec2-1.0")
        self._library = ctypes.CDLL(name)
        self._library.freedv_open.restype = ctypes.c_void_p
        self._library.freedv_gen_crc16.restype = ctypes.c_ushort

    def _opened(self) -> ctypes.c_void_p:
        modem = ctypes.c_void_p(self._library.freedv_open(DATAC0))
        self._library.freedv_set_frames_per_burst(modem, 1)
        return modem

    def _packet(self, number: int) -> bytes:
        payload = np.random.default_rng(number).bytes(PAYLOAD_BYTES)
        crc: int = self._library.freedv_gen_crc16(payload, PAYLOAD_BYTES)
        return payload + crc.to_bytes(2, "big")

    def send(self, packets: int) -> Audio:
        """At LEVEL_DB while it transmits, where a sine of full scale is 0 dBFS."""
        library, modem, bursts = self._library, self._opened(), []
        room = np.zeros(library.freedv_get_n_tx_modem_samples(modem), np.int16)
        for number in range(packets):
            preamble = room[: library.freedv_rawdatapreambletx(modem, room.ctypes)].copy()
            library.freedv_rawdatatx(modem, room.ctypes, self._packet(number))
            data = room.copy()
            postamble = room[: library.freedv_rawdatapostambletx(modem, room.ctypes)]
            bursts.append(np.concatenate([preamble, data, postamble]))
        audio = np.array(bursts, np.float64)
        audio *= 10 ** (LEVEL_DB / 20) / np.sqrt(2 * np.mean(audio**2))
        gap = round(GAP * MODEM_RATE)
        return np.pad(np.pad(audio, ((0, 0), (0, gap))).ravel(), (gap, 3 * gap))

    def count(self, audio: Audio, packets: int) -> int:
        """How many of the packets that `send` made are heard whole."""
        library, modem, heard = self._library, self._opened(), set()
        samples, packet = as_shorts(audio), ctypes.create_string_buffer(PAYLOAD_BYTES + 2)
        while len(samples) >= (wanted := library.freedv_nin(modem)):
            if library.freedv_rawdatarx(modem, packet, samples.ctypes):
                heard.add(packet.raw)
            samples = samples[wanted:]
        return len(heard & set(map(self._packet, range(packets))))


def as_shorts(audio: Audio) -> NDArray[np.int16]:
    return np.clip(np.rint(audio * FULL_SCALE), -FULL_SCALE, FULL_SCALE - 1).astype(np.int16)


def through_apply(audio: Audio, seed: int) -> Audio:
    with tempfile.TemporaryDirectory() as folder:
        sent, heard = Path(folder, "sent.wav"), Path(folder, "heard.wav")
        wavfile.write(sent, MODEM_RATE, as_shorts(audio))
        channel = f"--model hf-poor --snr {SNR_DB}dB --snr-bandwidth 3kHz --seed {seed}"
        command = [sys.executable, "-m", "fadeforge", "apply", str(sent), str(heard)]
        subprocess.run([*command, *channel.split()], check=True, capture_output=True)
        return np.asarray(wavfile.read(heard)[1] / FULL_SCALE)


def through_the_pins(chosen: Fit, words: Integers) -> Integers:
    board = VirtualBoard(chosen.core(), chosen.transport, chosen.clock)
    while "passed" not in board.leds:
        board.run(1024)
    board.put_beats(frame_bits(words))
    board.run((len(words) + 2) * chosen.transport.path.frame_cycles)
    return frame_words(board.take_beats())


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--packets", type=int, default=10, help="each way, through the pins")
    parser.add_argument("--model-packets", type=int, default=300, help="through the others")
    arguments = parser.parse_args()
    keys = f"snr={SNR_DB}dB", "rx_gain=-6dB"  # or the peaks of so much noise would clip
    source = load(EXAMPLE, [f"nodes.{node}.{key}" for node in ("west", "east") for key in keys])
    (chosen,), _ = fit_at_true_rate(*program_and_plan(source), find_board("icebreaker"), "i2s")
    path, latency = chosen.transport.path, chosen.transport.core_samples(chosen.core())
    model = AudioModel(path, latency, lambda samples: Twin(chosen.program).process(samples))
    modem, (up, down) = Datac0(), (Fraction(path.frame_rate) / MODEM_RATE).as_integer_ratio()

    def adc_words(packets: int) -> Integers:
        audio = resample_poly(modem.send(packets), up, down)
        return np.rint(np.outer(audio, [RAIL, RAIL])).astype(np.int64)

    def decoded(words: Integers, packets: int) -> tuple[int, int]:
        sides = (resample_poly(side / RAIL, down, up) for side in words.T)
        return sum(modem.count(side, packets) for side in sides), 2 * packets

    few, many = arguments.packets, arguments.model_packets
    sent = modem.send(many)
    applied = sum(modem.count(through_apply(sent, seed), many) for seed in (1, 2))
    counts = {"apply": (applied, 2 * many), "model": decoded(model.process(adc_words(many)), many)}
    words, began = adc_words(few), time.process_time()
    heard = through_the_pins(chosen, words)
    seconds, start = time.process_time() - began, model.find_start(words, heard)
    wrong = np.count_nonzero((heard != model.process(words, start or 0)).any(axis=1))
    print(f"{len(heard):,} frames took {seconds:.0f} s of one core, and {wrong:,} differ.")
    counts["pins"] = decoded(heard, few)

    share, distances = applied / (2 * many), []
    for name, (good, total) in counts.items():
        error = math.sqrt(share * (1 - share) * (1 / total + 1 / (2 * many)))
        distances.append((good / total - share) / error)
        print(f"{name:5} {good:5,} of {total:5,}, {good / total:.1%}: {distances[-1]:+.1f} errors")
    return bool(wrong or max(map(abs, distances)) > 3)


if __name__ == "__main__":
    sys.exit(main())
