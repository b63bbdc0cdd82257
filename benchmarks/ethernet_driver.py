"""How fast `ff.Device` moves two nodes' samples over UDP, against a stand-in board on loopback.

The two share one core, and every output must be the twin's. "Wire idle" is the driver's time for
each sample outside its exchanges, which adds to a real board's. For Linux, with cc and zlib.h.
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import numpy as np
from timing import signal, verdict

import fadeforge as ff
from fadeforge.device.fast_path import FastPath
from fadeforge.hw import registers
from fadeforge.hw.registers import Register, Table
from fadeforge.hw.sizing import size_for
from fadeforge.hw.transports.ethernet import EthernetTransport
from fadeforge.hw.transports.protocol import BoardRegister
from fadeforge.runtime.loading import program_of

RATE, DELAY, TARGET = 11.52e6, 100, 12e6
BLOCK, TRIALS = 1 << 20, 9
ROW = "{:<34}{:>6}{:>17}{:>15}{:>9}"
NODES = ("base", "phone")
LINKS = [
    {"from": a, "to": b, "model": "static", "delay": DELAY / RATE, "method": "nearest"}
    for a, b in (NODES[::-1], NODES)
]
SCENARIO = ff.Scenario(format=1, sample_rate=RATE, nodes=dict.fromkeys(NODES, {}), links=LINKS)


@contextmanager
def stand_in(binary, loss):
    """Its port."""
    description = size_for(program_of(SCENARIO), 8).to_json().encode()
    values = {
        Register.MAGIC.address: registers.MAGIC,
        Register.VERSION.address: registers.VERSION,
        Register.DESCRIPTION_BYTES.address: len(description),
        BoardRegister.BUILD.address: EthernetTransport().build_word,
    } | {registers.address(Table.DESCRIPTION, row): byte for row, byte in enumerate(description)}
    command = [binary, *map(str, (Register.START.address, DELAY, loss))]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as board:
        try:
            board.stdin.write("".join(f"{at} {value}\n" for at, value in values.items()).encode())
            board.stdin.close()
            yield f"udp://127.0.0.1:{int(board.stdout.readline())}"
        finally:
            board.kill()


def measure(title, binary, inputs, loss=0.0):
    """Prints the median trial, and returns its samples a second by the wall's clock."""
    twin, trials, on_wire = ff.Emulator(SCENARIO), [], []
    with stand_in(binary, loss) as port, ff.Device(port) as device:
        emulator, queue = device.emulator(SCENARIO), device._session.board.requests
        fast_run = FastPath.run

        def timed_run(*arguments):
            began, result = time.process_time(), fast_run(*arguments)
            on_wire.append(time.process_time() - began)
            return result

        for _ in range(TRIALS):
            on_wire.clear()
            with patch.object(FastPath, "run", timed_run):
                wall, cpu = time.perf_counter(), time.process_time()
                received = emulator.process(inputs)
                wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
            trials.append([wall, cpu, cpu - sum(on_wire)])
            for node, expected in twin.process(inputs).items():
                assert expected.any() and np.array_equal(received[node], expected)
        replays = emulator._runner.executor.replays
    assert not loss or (replays and queue.resent)
    wall, cpu, idle = np.median(trials, axis=0) / BLOCK
    print(ROW.format(title, *(f"{x:.1f}" for x in (1e-6 / wall, 1e-6 / cpu, 1e9 * idle)), replays))
    return 1 / wall


if __name__ == "__main__":
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    floats = {node: signal(BLOCK, seed) for seed, node in enumerate(NODES)}
    pairs = {n: (x[:, None].view(np.float32) * 32768).astype(np.int16) for n, x in floats.items()}
    with tempfile.TemporaryDirectory() as folder:
        binary, source = Path(folder, "board"), Path(__file__).parent / "peers/stand_in_board.c"
        subprocess.run(["cc", "-O2", source, "-lz", "-o", binary], check=True)
        headings = "MS/s", "by driver's CPU", "wire idle, ns", "replays"
        print(ROW.format("Two nodes, both ways", *headings))
        slowest = min(measure("int16", binary, pairs), measure("complex64", binary, floats))
        for loss in (1e-4, 1e-2):
            measure(f"int16, 1 packet in {1 / loss:,.0f} lost", binary, pairs, loss)
    print(f"{TARGET / 1e6:g} MS/s on one core, with the twin's bits: {verdict(slowest >= TARGET)}")
    sys.exit(int(slowest < TARGET))
