"""Pass samples through a built bitstream's own pins, and compare them with the golden model's.

    python benchmarks/bitstream_traffic.py build/three-radios --board ulx3s-85f
    python benchmarks/bitstream_traffic.py build/ethernet --board ecpix5-85f

The folder is one that `fadeforge build` wrote. Over the serial port and Ethernet, the real driver
loads the Program and sends the samples. The pin port gets them with no host, after power-up. So do
converters and an I2S codec, whose words are compared with the model of their whole path.
"""

import argparse
import sys
import threading
import time
from pathlib import Path

import numpy as np

from fadeforge.boards.catalogue import find_board
from fadeforge.boards.fit import fit, transport_for
from fadeforge.boards.testbench.board import BitstreamBoard
from fadeforge.boards.testbench.pin_port import FRAME_MARK
from fadeforge.boards.testbench.self_test import power_up
from fadeforge.boards.testbench.unpacking import decode
from fadeforge.device.board import ConnectedBoard
from fadeforge.device.executor import BoardExecutor
from fadeforge.device.wires import open_wire
from fadeforge.hw.transports.converters import model
from fadeforge.hw.transports.i2s.model import AudioModel
from fadeforge.hw.transports.i2s.transport import sides
from fadeforge.hw.transports.transport import DEFAULT_TIMEOUT
from fadeforge.model.golden import Golden
from fadeforge.model.program import Program
from fadeforge.model.program.formats import Integers, Samples
from fadeforge.runtime.loading import load, program_of
from fadeforge.sim.virtual_port import VirtualPort

PRIMING_CYCLES = 50_000  # after the self-test, the core starts again


def through_the_driver(simulated: BitstreamBoard, program: Program, samples: Samples) -> Samples:
    baud, stop = simulated.board.baud, threading.Event()
    simulated.serial.baud = baud
    simulated.start_up()
    with VirtualPort(simulated) as port:
        clock = threading.Thread(target=port.serve, args=[stop.is_set])
        clock.start()
        try:
            board = ConnectedBoard(open_wire(port.address, baud, DEFAULT_TIMEOUT), DEFAULT_TIMEOUT)
            return BoardExecutor(board, [], program).process(samples)
        finally:
            stop.set()
            clock.join()


def through_the_pins(simulated: BitstreamBoard, program: Program, samples: Samples) -> Samples:
    """At the Program's own rate. The last few samples stay in the core."""
    port, slots = simulated.pins, max(len(program.inputs), len(program.outputs))
    assert port and power_up(simulated).passed
    simulated.run(PRIMING_CYCLES)
    words = np.zeros((len(samples), slots, 2), "<i2")
    words[:, : samples.shape[1]] = samples
    frames = words.view(f"<u{port.width // 8}").reshape(len(samples), -1).astype(np.uint64)
    frames[:, 0] |= np.uint64(FRAME_MARK)
    starts = np.ceil(np.arange(len(samples)) * port.clock / program.sample_rate).astype(int)
    places = starts[:, None] + np.arange(frames.shape[1])
    beats, valid = np.zeros(places.max() + 1, np.uint64), np.zeros(places.max() + 1, bool)
    beats[places], valid[places] = frames, True
    port.send(beats, valid)
    while port.waiting:
        simulated.run(4096)
    simulated.run(100)
    received = port.receive().astype(f"<u{port.width // 8}").view("<i2")
    return received.reshape(-1, slots, 2)[:, : len(program.outputs)]


def at_the_converters(
    simulated: BitstreamBoard, program: Program, centre: float | None, count: int
) -> tuple[Integers, Integers]:
    """(the DACs' words, the model's), for noise from before the channel starts."""
    link = transport_for(simulated.board, "converters", intermediate_frequency=centre)
    chosen = fit(program, simulated.board, link, simulated.clock)
    path, latency = chosen.transport.path, chosen.transport.core_samples(chosen.core())
    while "passed" not in simulated.leds:
        simulated.run(1024)
    limit, edges = 1 << path.adc.bits - 2, chosen.core().priming_cycles // path.divider
    words = np.random.default_rng(1).integers(-limit, limit, (edges + count, path.adc.count))
    assert simulated.converters
    simulated.converters.send(words)
    simulated.run((len(words) + 1) * path.divider)
    heard = simulated.converters.receive()[: len(words), : path.outputs * (1 if centre else 2)]
    modelled = path, latency, lambda samples: Golden(program).process(samples), words
    start = model.find_start(*modelled, heard) or 0
    return heard[start:], model.through_converters(*modelled, start)[start:]


def at_the_codec(
    simulated: BitstreamBoard, program: Program, count: int
) -> tuple[Integers, Integers]:
    """(the DAC's words, the model's), from its first that is not silent."""
    chosen = fit(program, simulated.board, "i2s", simulated.clock)
    path, latency = chosen.transport.path, chosen.transport.core_samples(chosen.core())
    whole = AudioModel(path, latency, lambda x: Golden(program).process(x), *sides(program))
    waiting = chosen.core().priming_cycles // path.frame_cycles + 2 * whole.silent_frames
    words = np.random.default_rng(1).integers(-1 << 22, 1 << 22, (waiting + count, 2))
    while "passed" not in simulated.leds:
        simulated.run(1024)
    assert simulated.codec
    simulated.codec.send(words)
    simulated.run((len(words) + 2) * path.frame_cycles)
    heard = simulated.codec.receive()[: len(words)]
    start = whole.find_start(words, heard) or 0
    first = start + whole.silent_frames
    print(f"Its LEDs show: {', '.join(sorted(simulated.leds))}.")
    return heard[first:], whole.process(words, start)[first:]


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--board", required=True)
    parser.add_argument("--samples", type=int, default=2000)
    parser.add_argument("--intermediate-frequency", type=float, help="of the build, in Hz")
    arguments = parser.parse_args()
    board, program = (
        find_board(arguments.board),
        program_of(load(arguments.folder / "program.json")),
    )
    (file,) = arguments.folder.glob(f"fadeforge{Path(board.family.bitstream).suffix}")
    simulated = BitstreamBoard(decode(file, board), board)

    shape = arguments.samples, len(program.inputs), 2
    samples = np.random.default_rng(1).integers(-6000, 6000, shape).astype(np.int16)
    began = time.process_time()
    if simulated.converters:
        centre = arguments.intermediate_frequency
        received, expected = at_the_converters(simulated, program, centre, len(samples))
    elif simulated.codec:
        received, expected = at_the_codec(simulated, program, len(samples))
    else:
        through = through_the_pins if simulated.pins else through_the_driver
        received = through(simulated, program, samples)
        expected = Golden(program).process(samples)[: len(received)]
    wrong = int((received != expected).reshape(len(received), -1).any(axis=1).sum())
    print(
        f"{len(received):,} samples came by {list(simulated.wired)[-1]}, and {wrong:,} differ. "
        f"{simulated.cycles:,} cycles took {time.process_time() - began:.0f} s of one core."
    )
    return bool(wrong or len(received) < 0.9 * len(samples))


if __name__ == "__main__":
    sys.exit(main())
